import type { SafePath } from '../../dav/path.ts';
import type { Location } from '../../files/location.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { RequestNote } from '../../lib/request-note.ts';

export const SENT_STATES = ['queued', 'sent', 'accepted', 'declined', 'revoked', 'expired', 'failed'] as const;
export type SentState = (typeof SENT_STATES)[number];

/** Why a share is held: a backup was restored, its root went missing, or its maker left the project folder. */
export const HOLD_REASONS = ['restore', 'missing', 'orphaned'] as const;

export const MAX_RECIPIENTS = 100;
export const MAX_DESCRIPTION_LENGTH = 1000;

/** `datatx` is WebDAV that is offered for copying. */
export const SHARE_PROTOCOLS = ['webdav', 'datatx', 'webapp', 'ssh'] as const;
export type ShareProtocol = (typeof SHARE_PROTOCOLS)[number];

/** A share that we sent, as its owner sees it. It holds no secret. Times are milliseconds since 1970. */
export interface SentShare {
  /** The peer knows this as the share's `providerId`. */
  readonly id: string;
  readonly user: string;
  readonly location: Location;
  /** The name of the project folder, if it is not in the user's home. */
  readonly space?: string;
  /** Below the space, as `pathToText` writes it. */
  readonly path: string;
  readonly name: string;
  readonly isFolder: boolean;
  readonly shareWith: string;
  readonly shareType: 'user' | 'group';
  /** The receiver's host. */
  readonly peer: string;
  readonly state: SentState;
  /** Why it is queued, failed or was revoked. It may quote the peer. */
  readonly reason?: string;
  /** While it is queued: when the first attempt to deliver it failed. */
  readonly waitingSince?: number;
  readonly write: boolean;
  /** The recipient may ask us to share it on. */
  readonly reshare: boolean;
  /** The web app shows the files and offers no download. */
  readonly viewOnly: boolean;
  readonly requireMfa: boolean;
  readonly protocols: readonly ShareProtocol[];
  /** It answers 503 until it is confirmed. */
  readonly held: boolean;
  readonly heldFor?: (typeof HOLD_REASONS)[number];
  /** The share whose recipient asked for this one. */
  readonly parentId?: string;
  /** How many bytes the recipient may add, and has added. */
  readonly quota?: number;
  readonly quotaUsed?: number;
  readonly expiresAt?: number;
  readonly createdAt: number;
  readonly lastUsedAt?: number;
}

export interface NewShare {
  readonly user: string;
  /** The name of a project folder. The default is the user's home. */
  readonly space?: string;
  /** Below the space. */
  readonly path: SafePath;
  /** An OCM address, or the name or e-mail address of one of the user's contacts. */
  readonly shareWith: string;
  readonly group?: boolean;
  /** The group is a federation's, so the share has the type `federation` where the peer lists that. */
  readonly federated?: boolean;
  readonly write?: boolean;
  readonly reshare?: boolean;
  readonly viewOnly?: boolean;
  readonly requireMfa?: boolean;
  /** Exactly these are offered. The default is `webdav`. */
  readonly protocols?: readonly ShareProtocol[];
  readonly expiresAt?: number;
  readonly quota?: number;
  readonly description?: string;
}

/** What became of one of several recipients. */
export type Created = SentShare | { readonly shareWith: string; readonly error: SidecarError };

export interface Transferred {
  /** How many shares now belong to the colleague. */
  readonly shares: number;
  /** From a path in the leaver's home to one in the colleague's. */
  readonly moved: readonly { readonly from: string; readonly to: string }[];
  /** The ids of the shares that stayed with the leaver, such as those in a project folder that the colleague is not in. */
  readonly left: readonly string[];
}

export interface ShareChanges {
  /** Another file or folder in the same space. */
  readonly path?: SafePath;
  readonly write?: boolean;
  readonly reshare?: boolean;
  /** `null` removes the quota. */
  readonly quota?: number | null;
  /** `null` removes the expiry. */
  readonly expiresAt?: number | null;
}

export interface SentFilter {
  /** Lists this user's shares, and all in the project folders of which they are a member. The default is everybody's. */
  readonly user?: string;
  readonly peer?: string;
  readonly held?: boolean;
  /** Leaves out shares that have ended. */
  readonly live?: boolean;
  readonly limit?: number;
  readonly offset?: number;
}

/** What a live share allows at this moment. It is the same object until the share changes, so it can key a WeakMap. */
export interface Grant {
  readonly id: string;
  /** The random segment in `/ocm/dav/<key>/` and `/ocm/ui/app/<key>`, and the SFTP user name. No secret. */
  readonly key: string;
  /** The owner. */
  readonly user: string;
  readonly peer: string;
  readonly shareWith: string;
  readonly name: string;
  readonly isFolder: boolean;
  /** The share's root. It changes when that is moved. */
  readonly location: Location;
  /** False also while the store or the owner is read-only. */
  readonly writable: boolean;
  readonly viewOnly: boolean;
  readonly protocols: readonly ShareProtocol[];
  readonly quota?: number;
  readonly expiresAt?: number;
}

/**
 * The ways into a sent share. Each throws a `SidecarError`: 401 (with `WWW-Authenticate`) for a credential that is
 * unknown, expired or revoked, 403 for a denied peer, 429 for guessing, and 503 while the share is held.
 */
export interface ShareAccess {
  /**
   * For WebDAV. Takes the whole `Authorization` header: Bearer with a token or the secret, or Basic `secret:`.
   * It returns at once, with no promise and no query, for a credential that it has seen. It fills in `note`.
   */
  authorise(authorization: string | undefined, note: RequestNote): Grant | Promise<Grant>;
  /** For the web app: a token alone, of a share that offers `webapp`. */
  authoriseWebApp(token: string, note: RequestNote): Promise<{ grant: Grant; tokenExpiresAt: number }>;
  /** For SFTP: the share with this `key`, if its receiver returned this public key (the SSH wire form). */
  authoriseSsh(key: string, publicKey: Buffer): Promise<Grant>;
  /** The share's present grant, for an entry point that has already authenticated. Call it for each operation. */
  grant(id: string): Grant | Promise<Grant>;
  /** Tells of every change to a sent share, on any replica. No id means that any may have changed. */
  onChange(listener: (id: string | undefined) => void): void;
}

/** Where a method takes `user`, a share that they do not manage is 404. The operator passes undefined. */
export interface SentShares extends ShareAccess {
  /** Waits for the first attempt at delivery. Throws if the peer refuses, or has never been reached. */
  create(share: NewShare): Promise<SentShare>;
  /** One share for each recipient, in their order. One that fails does not stop the others. */
  createMany(share: Omit<NewShare, 'shareWith'>, recipients: readonly string[]): Promise<Created[]>;
  /** One share for the group of that name on each other server of a configured federation. */
  createForFederation(share: Omit<NewShare, 'shareWith'>, federation: string, group: string): Promise<Created[]>;
  /** Newest first. */
  list(filter: SentFilter): Promise<SentShare[]>;
  get(id: string, user: string | undefined): Promise<SentShare>;
  update(id: string, changes: ShareChanges, user: string | undefined): Promise<SentShare>;
  revoke(id: string, user: string | undefined): Promise<SentShare>;
  /** Checks a root that a request has found missing or of another kind, and holds the share if so. Never rejects. */
  rootMissing(id: string): Promise<void>;
  /** Lets a share that is held for its owner open what is at its path now. */
  confirm(id: string, user: string | undefined): Promise<SentShare>;
  /** Paths to which the root of a held share may have gone, the likeliest first. */
  suggestPaths(id: string, user: string | undefined): Promise<string[]>;
  /** Hands all of a leaver's shares, and what they open in their home, to a colleague. */
  transfer(leaver: string, heir: string): Promise<Transferred>;
  /** Lets shares that are held after a restore open again: the given ones, or all. Returns how many. */
  release(ids?: readonly string[]): Promise<number>;
}
