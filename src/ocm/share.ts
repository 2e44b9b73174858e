import type { Address } from './address.ts';

export const PERMISSIONS = ['read', 'write', 'share'] as const;
export const WEBAPP_PERMISSIONS = ['view', 'read', 'write', 'share'] as const;
export const REQUIREMENTS = ['must-exchange-token', 'must-use-mfa'] as const;
export const ACCESS_TYPES = ['remote', 'datatx'] as const;
export const WEBAPP_TARGETS = ['blank', 'iframe'] as const;

export type Permission = (typeof PERMISSIONS)[number];
export type WebappPermission = (typeof WEBAPP_PERMISSIONS)[number];
export type Requirement = (typeof REQUIREMENTS)[number];
export type AccessType = (typeof ACCESS_TYPES)[number];
export type WebappTarget = (typeof WEBAPP_TARGETS)[number];
export type ShareType = 'user' | 'group';
export type ResourceType = 'file' | 'folder';
/** The protocols that a user may ask for. In OCM messages, `datatx` is an access type of `webdav`. */
export type ProtocolName = 'webdav' | 'datatx' | 'webapp' | 'ssh';

export interface WebdavAccess {
  /** Absolute in a share of ours. A peer's may be relative or absent: `mountOf` works out the URL. */
  readonly uri?: string;
  readonly sharedSecret: string;
  /** Absent when the peer does not say, as Nextcloud does not. Its WebDAV server then decides. */
  readonly permissions?: readonly Permission[];
  readonly accessTypes: readonly AccessType[];
  readonly size?: number;
  /** The share requires the code flow, but only another of its protocols says so. */
  readonly exchangeUnstated?: true;
}

/** A web app is always opened with an exchanged token, whatever the share's requirements say. */
export interface WebappAccess {
  /** An older peer's may be relative: `webappUrlOf` works out the URL. */
  readonly uri: string;
  readonly sharedSecret: string;
  readonly permissions: readonly WebappPermission[];
  readonly targets: readonly WebappTarget[];
}

export interface SshAccess {
  readonly user: string;
  /** Without the port. IPv6 is bracketed. */
  readonly hostname: string;
  readonly port: number;
  /** Starts with `/`. */
  readonly path: string;
  readonly accessTypes: readonly AccessType[];
}

/** A share creation notification, sent or received, in a form that is the same for all dialects. It holds secrets. */
export interface Share {
  readonly providerId: string;
  readonly name: string;
  readonly description?: string;
  readonly shareWith: Address;
  readonly owner: Address;
  readonly sender: Address;
  readonly ownerDisplayName?: string;
  readonly senderDisplayName?: string;
  readonly shareType: ShareType;
  /** The share is for the group of this name on each server of a federation. OCM calls its share type `federation`. */
  readonly federated?: boolean;
  /** In a received share this is only a hint, since several peers send `file` for a folder. */
  readonly resourceType: ResourceType;
  /** Milliseconds since 1970. */
  readonly expiresAt?: number;
  readonly requirements: readonly Requirement[];
  /** Older peers send this value, which is exchanged for a token in place of a protocol's secret. */
  readonly code?: string;
  /** At least one protocol is present. */
  readonly webdav?: WebdavAccess;
  readonly webapp?: WebappAccess;
  readonly ssh?: SshAccess;
}

/** Writes `user@host:port/path`. */
export function formatSshUri({ user, hostname, port, path }: SshAccess): string {
  return `${user}@${hostname}:${port}${path}`;
}

/** The secret that notifications about the share carry. A share over SSH alone has none. */
export function secretOf(share: Share): string | undefined {
  return share.webdav?.sharedSecret ?? share.webapp?.sharedSecret;
}
