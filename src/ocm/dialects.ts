import type { Server } from './address.ts';
import { type Discovery, offerFor, PRODUCT, speaksAtLeast } from './discovery.ts';
import { PERMISSIONS, type Permission, type ShareType } from './share.ts';

type NotificationType =
  | 'SHARE_ACCEPTED'
  | 'SHARE_DECLINED'
  | 'SHARE_UNSHARED'
  | 'SHARE_CHANGE_PERMISSION'
  | 'REQUEST_RESHARE'
  | 'CONTACT_REMOVED'
  | 'USER_REMOVED'
  | 'GROUP_REMOVED';

export const DIALECT_NAMES = [
  'ocm-sidecar',
  'owncloud',
  'nextcloud',
  'reva',
  'ocis',
  'opencloud',
  'opencloudmesh-go',
  'seafile',
  'draft',
] as const;
export type DialectName = (typeof DIALECT_NAMES)[number];

/** How we talk to one peer. In the comments below, "it" is that peer. */
export interface Dialect {
  readonly name: DialectName;
  /** The layout of a share's `protocol`. `options` is the older one: `name: "webdav"`, with the secret in `options`. */
  readonly shape: 'multi' | 'options';
  /** It knows the resource type `folder`. If not, we send a folder as `file`. */
  readonly knowsFolders: boolean;
  /** The scheme that we sign our requests to it with. */
  readonly signature: 'rfc9421' | 'cavage' | 'none';
  /** How it exchanges a secret for a token. `code` is the older way: a top-level `code` and a JSON token request. */
  readonly codeFlow: 'exchange-token' | 'code' | 'none';
  /** Its tokens keep working after a share has ended or become read-only, whereas the share's secret stops at once. */
  readonly tokensOutliveShares: boolean;
  /** It exchanges the secret anew for every request, so requiring the code flow doubles its requests to us. */
  readonly exchangesEachTime: boolean;
  readonly shareTypes: readonly ShareType[];
  /** The permissions that it accepts in a share. */
  readonly permissions: readonly Permission[];
  /** The notification types that it accepts. We do not send it any other. */
  readonly notifications: readonly NotificationType[];
  /** What it needs in order to believe that a notification is ours. */
  readonly notificationProof: 'signature' | 'secret' | 'grantee';
  /** We may tell it that a group has accepted its share. */
  readonly hearsFromGroups: boolean;
  /** It accepts shares only between users who have exchanged an invite. */
  readonly needsInvite: boolean;
  /** Whether it takes requests only from the servers in its operator's providers file. Its discovery does not say. */
  readonly providersFile: 'required' | 'optional' | 'none';
  /** It can be told that a share now expires later. */
  readonly extendsExpiry: boolean;
  /** It sends `SHARE_UNSHARED` without proof, so we confirm that by trying to open the share. */
  readonly unsharesWithoutProof: boolean;
  /** The status that it gives for an ended share, if not 401, 403 or 404. We believe it only after an unshare. */
  readonly endedStatus?: number;
  /** All its shares are at the WebDAV path in its discovery, and the secret, sent as a Basic user name, selects one. */
  readonly mountsAtRoot: boolean;
  /** Its WebDAV server answers PROPFIND. */
  readonly listsShares: boolean;
  /** MOVE works in its shares. If not, MOVE destroys the target and fails, so we COPY, check the copy and DELETE. */
  readonly movesSafely: boolean;
  /** It supports `Range`. If not, it answers 416, so we download the whole file and cut the range out. */
  readonly servesRanges: boolean;
  /** It refuses a chunked PUT, so we write an upload of unknown length to a temporary file first. */
  readonly needsUploadLength: boolean;
  /** Its locks work. If not, it answers LOCK with 200 but locks nothing, so we must not offer locks to users. */
  readonly keepsLocks: boolean;
  /** It reads a lock's token from `Lock-Token` only, and not from `If`. */
  readonly needsLockTokenHeader: boolean;
  /** It notifies us when a share's permissions change. If not, we read them from its PROPFIND replies. */
  readonly notifiesRights: boolean;
  /** A folder's ETag changes with anything below it, so a mirror may skip a folder whose ETag has not. */
  readonly etagsCoverTree: boolean;
  /** It sends PROPFIND without `Depth`, and expects a folder's children. */
  readonly omitsDepth: boolean;
  /** It reaches us over plain HTTP or below a path only if our addresses say so. */
  readonly addressHasBase: boolean;
  /** It finds its user in `shareWith` only in the form `user@https://host`. */
  readonly recipientHasScheme: boolean;
  /** Its invites may give a user's id in base64, which it does not accept in `shareWith`: see `decodedId`. */
  readonly encodesIds: boolean;
  /** It refuses most characters in a user's identifier, so we escape them: see `escapeId`. */
  readonly needsEscapedIds: boolean;
  /** Its older releases read a share's `url` in place of `uri`. */
  readonly repeatsUriAsUrl: boolean;
  /** The longest owner name and description that it accepts, in characters. */
  readonly maxOwnerName?: number;
  readonly maxDescription?: number;
  readonly shareName: (name: string) => string;
}

/** A discovered server. */
export interface Peer extends Server {
  /** The URL below which its discovery answered, with no trailing slash. */
  readonly base: string;
  readonly discovery: Discovery;
  readonly dialect: Dialect;
}

/** The operator's corrections for one host. */
export interface DialectOverride {
  readonly dialect?: DialectName;
  readonly signature?: Dialect['signature'];
  readonly codeFlow?: boolean;
}

interface Product {
  /** What it calls itself in `provider`. */
  readonly provider?: RegExp;
  /** Recognises the product from its discovery when `provider` fits several products or none. */
  readonly matches: (discovery: Discovery, webdav: string) => boolean;
  /** The ways in which it differs from what its discovery advertises. */
  readonly traits: Partial<Dialect>;
}

const BASIC_NOTIFICATIONS = ['SHARE_ACCEPTED', 'SHARE_DECLINED', 'SHARE_UNSHARED'] as const;
const ALL_NOTIFICATIONS = [
  ...BASIC_NOTIFICATIONS,
  'SHARE_CHANGE_PERMISSION',
  'REQUEST_RESHARE',
  'CONTACT_REMOVED',
  'USER_REMOVED',
  'GROUP_REMOVED',
] as const;

// What Nextcloud and ownCloud have in common. Nextcloud 35 lists `protocol-object` but still refuses `multi`. Both read
// permissions only from PROPFIND. Their REQUEST_RESHARE gives the new secret to the server that asked, which the draft
// forbids, so we never grant them the right to reshare.
const PHP_FAMILY: Partial<Dialect> = {
  shape: 'options',
  knowsFolders: false,
  permissions: ['read', 'write'],
  notifications: BASIC_NOTIFICATIONS,
  mountsAtRoot: true,
  etagsCoverTree: true,
  addressHasBase: true,
  // The size of the database column in ownCloud, and in Nextcloud before 32.
  maxOwnerName: 64,
  shareName: mountPointName,
};

// What Reva, oCIS and OpenCloud have in common. They accept folders although they list only `file`, fail on shares for
// groups, and never send REQUEST_RESHARE. Releases before late 2025 read `url` in place of `uri`.
const REVA_FAMILY: Partial<Dialect> = {
  shape: 'multi',
  knowsFolders: true,
  shareTypes: ['user'],
  permissions: ['read', 'write'],
  notifications: [],
  repeatsUriAsUrl: true,
  needsUploadLength: true,
};

// Reva, oCIS and OpenCloud all give `reva` as their `provider` unless the operator has set another name.
const PRODUCTS: Record<DialectName, Product> = {
  'ocm-sidecar': {
    provider: new RegExp(`^${PRODUCT}`),
    matches: () => false,
    traits: {
      shape: 'multi',
      notifications: ALL_NOTIFICATIONS,
      notificationProof: 'signature',
      extendsExpiry: true,
      etagsCoverTree: true,
    },
  },
  owncloud: {
    provider: /\bowncloud\b(?!.*(?:infinite scale|\bocis\b))/i,
    matches: ({ endPoint }) => endPoint.endsWith('/apps/federatedfilesharing'),
    traits: { ...PHP_FAMILY, shareTypes: ['user'] },
  },
  nextcloud: {
    provider: /\bnextcloud/i,
    matches: (_, webdav) => webdav.endsWith('/public.php/webdav'),
    // Nextcloud answers a group's acceptance with 403, and counts it as an attempt to guess a secret.
    traits: { ...PHP_FAMILY, needsEscapedIds: true, hearsFromGroups: false },
  },
  reva: {
    provider: /\b(?:reva|cernbox)\b/i,
    matches: (_, webdav) => webdav.endsWith('/remote.php/dav/ocm'),
    traits: {
      ...REVA_FAMILY,
      providersFile: 'optional',
      tokensOutliveShares: true,
      exchangesEachTime: true,
      movesSafely: false,
      servesRanges: false,
      keepsLocks: false,
      notifiesRights: false,
    },
  },
  ocis: {
    provider: /\b(?:reva|ocis|owncloud|infinite scale)\b/i,
    matches: ({ apiVersion }, webdav) => webdav === '/dav/ocm' && apiVersion.startsWith('1.1'),
    traits: {
      ...REVA_FAMILY,
      needsInvite: true,
      providersFile: 'required',
      encodesIds: true,
      notifications: ['SHARE_UNSHARED', 'SHARE_CHANGE_PERMISSION'],
      notificationProof: 'grantee',
      unsharesWithoutProof: true,
      endedStatus: 500,
      needsLockTokenHeader: true,
      etagsCoverTree: true,
    },
  },
  opencloud: {
    provider: /\b(?:reva|opencloud)\b/i,
    matches: ({ apiVersion }, webdav) => webdav === '/dav/ocm' && apiVersion.startsWith('1.2'),
    traits: {
      ...REVA_FAMILY,
      providersFile: 'required',
      encodesIds: true,
      needsLockTokenHeader: true,
      etagsCoverTree: true,
      notifiesRights: false,
    },
  },
  'opencloudmesh-go': {
    // Its default `provider`, `OpenCloudMesh`, is not matched here: any server might use the protocol's name.
    provider: /\bopencloudmesh-go\b/i,
    matches: ({ provider, apiVersion }, webdav) =>
      webdav.endsWith('/webdav/ocm') && (/opencloudmesh/i.test(provider ?? '') || apiVersion.startsWith('1.4')),
    traits: {
      shape: 'multi',
      shareTypes: ['user'],
      permissions: ['read'],
      notifications: BASIC_NOTIFICATIONS,
      notificationProof: 'signature',
      listsShares: false,
    },
  },
  seafile: {
    provider: /\bseafile\b/i,
    matches: ({ endPoint }, webdav) => /^\/?seafdav$/.test(webdav) || endPoint.endsWith('/ocm-via-webdav'),
    // Seafile was written to receive from Nextcloud, so it reads that layout. Its columns hold 255 characters.
    traits: {
      shape: 'options',
      knowsFolders: false,
      shareTypes: ['user'],
      permissions: ['read', 'write'],
      notifications: BASIC_NOTIFICATIONS,
      omitsDepth: true,
      recipientHasScheme: true,
      maxDescription: 255,
    },
  },
  draft: { matches: () => true, traits: {} },
};

/**
 * Starts from the peer's capabilities and corrects them for its product, since several list features that they refuse.
 */
export function chooseDialect(discovery: Discovery, override: DialectOverride = {}): Dialect {
  const name = override.dialect ?? productOf(discovery);
  const dialect = { ...advertised(discovery), ...PRODUCTS[name].traits, name };
  return {
    ...dialect,
    signature: override.signature ?? dialect.signature,
    codeFlow: override.codeFlow === false ? 'none' : dialect.codeFlow,
  };
}

/**
 * Picks the product that `provider` names. If that fits several products or none, the first whose `matches` holds wins.
 */
function productOf(discovery: Discovery): DialectName {
  const webdav = offerFor(discovery, 'file')?.webdav?.replace(/^https?:\/\/[^/]+|\/$/g, '') ?? '';
  const named = DIALECT_NAMES.filter((name) => PRODUCTS[name].provider?.test(discovery.provider ?? ''));
  const candidates = named.length > 0 ? named : DIALECT_NAMES;
  return candidates.find((name) => PRODUCTS[name].matches(discovery, webdav)) ?? candidates[0] ?? 'draft';
}

function advertised(discovery: Discovery): Omit<Dialect, 'name'> {
  const lists = (capability: string): boolean => discovery.capabilities.includes(capability);
  const offers = discovery.resourceTypes.filter((offer) => offer.name === 'file' || offer.name === 'folder');
  const current = speaksAtLeast(discovery, 2);
  const olderSignature = discovery.publicKey ? 'cavage' : 'none';
  const codeFlow = discovery.olderCodeFlow ? 'code' : 'exchange-token';
  return {
    shape: current || lists('protocol-object') ? 'multi' : 'options',
    knowsFolders: offers.some((offer) => offer.name === 'folder'),
    signature: lists('http-sig') ? 'rfc9421' : olderSignature,
    codeFlow: lists('exchange-token') || discovery.criteria.includes('must-exchange-token') ? codeFlow : 'none',
    tokensOutliveShares: false,
    exchangesEachTime: false,
    shareTypes: offers.some((offer) => offer.shareTypes.includes('group')) ? ['user', 'group'] : ['user'],
    permissions: PERMISSIONS,
    // Before API version 1.2 every server had to accept notifications, so none listed the capability.
    notifications: lists('notifications') || !current ? ALL_NOTIFICATIONS : [],
    notificationProof: 'secret',
    hearsFromGroups: true,
    needsInvite: discovery.criteria.includes('must-invite'),
    providersFile: 'none',
    extendsExpiry: false,
    unsharesWithoutProof: false,
    mountsAtRoot: false,
    listsShares: true,
    movesSafely: true,
    servesRanges: true,
    needsUploadLength: false,
    keepsLocks: true,
    needsLockTokenHeader: false,
    notifiesRights: true,
    etagsCoverTree: false,
    omitsDepth: false,
    addressHasBase: false,
    recipientHasScheme: false,
    encodesIds: false,
    needsEscapedIds: false,
    repeatsUriAsUrl: false,
    shareName: (name) => name,
  };
}

/**
 * Nextcloud and ownCloud use a share's name as a file name, and store it in a column of 64 characters. They reserve the
 * endings `.part` and `.filepart` for unfinished uploads.
 */
function mountPointName(name: string): string {
  const characters = [...name.replace(/[/\\]/g, '_').replace(/\.(part|filepart)$/, '_$1')];
  if (characters.length <= 64) return characters.join('');
  const extension = /\.\w{1,8}$/.exec(characters.join(''))?.[0] ?? '';
  return characters.slice(0, 64 - extension.length).join('') + extension;
}
