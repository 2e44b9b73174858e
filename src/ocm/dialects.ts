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
  /** `options` is `name: "webdav"` with the secret under `options`. */
  readonly shape: 'multi' | 'options';
  /** Otherwise a folder is sent as `file`. */
  readonly knowsFolders: boolean;
  /** What we sign with. */
  readonly signature: 'rfc9421' | 'cavage' | 'none';
  /** `code` is the older form, with a top-level `code` and a JSON token request. */
  readonly codeFlow: 'exchange-token' | 'code' | 'none';
  /** Its tokens go on working after the share has ended or become read-only. Its secrets do not. */
  readonly tokensOutliveShares: boolean;
  /** It keeps no token, so requiring the code flow doubles its requests to us. */
  readonly exchangesEachTime: boolean;
  readonly shareTypes: readonly ShareType[];
  /** Those that it accepts in a share. */
  readonly permissions: readonly Permission[];
  /** The types that it takes. Any other is not sent. */
  readonly notifications: readonly NotificationType[];
  /** What it needs in order to believe that a notification is ours. */
  readonly notificationProof: 'signature' | 'secret' | 'grantee';
  /** It may be told that a group has accepted its share. */
  readonly hearsFromGroups: boolean;
  /** It takes no share without an invite. */
  readonly needsInvite: boolean;
  /** Whether it takes requests only from the servers in its operator's providers file. Its discovery does not say. */
  readonly providersFile: 'required' | 'optional' | 'none';
  /** It can be told that a share now expires later. */
  readonly extendsExpiry: boolean;
  /** It sends `SHARE_UNSHARED` with no proof at all, so the share must be tried. */
  readonly unsharesWithoutProof: boolean;
  /** What it answers for a share that has ended, if not 401, 403 or 404. It counts only together with an unshare. */
  readonly endedStatus?: number;
  /** Its shares all live at its discovered WebDAV path, where the secret is a Basic user name. */
  readonly mountsAtRoot: boolean;
  /** Its WebDAV server answers PROPFIND. */
  readonly listsShares: boolean;
  /** Otherwise MOVE in its shares destroys the target and fails, so a move is a checked COPY and a DELETE. */
  readonly movesSafely: boolean;
  /** Otherwise it answers every `Range` with 416, so a range is cut from the whole file. */
  readonly servesRanges: boolean;
  /** It refuses a chunked PUT, so an upload of unknown length is spooled first. */
  readonly needsUploadLength: boolean;
  /** Otherwise it answers LOCK with 200 and locks nothing, which no user must rely on. */
  readonly keepsLocks: boolean;
  /** It reads a lock's token from `Lock-Token` only, and not from `If`. */
  readonly needsLockTokenHeader: boolean;
  /** Otherwise it changes a share's rights without a word, and they are read from its listings. */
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
  /** It refuses most characters in a user's identifier: see `narrowId`. */
  readonly narrowIds: boolean;
  /** Its older releases read a share's `url` in place of `uri`. */
  readonly repeatsUriAsUrl: boolean;
  /** In characters. */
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
  /** Recognises it where `provider` does not decide. */
  readonly matches: (discovery: Discovery, webdav: string) => boolean;
  /** Where it differs from what its discovery says. */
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

// Nextcloud 35 lists `protocol-object` and still refuses `multi`. Both read permissions from PROPFIND alone, and
// their REQUEST_RESHARE hands the new secret to the asker, which the draft forbids. So we never list the
// right to reshare for them.
const PHP_FAMILY: Partial<Dialect> = {
  shape: 'options',
  knowsFolders: false,
  permissions: ['read', 'write'],
  notifications: BASIC_NOTIFICATIONS,
  mountsAtRoot: true,
  etagsCoverTree: true,
  addressHasBase: true,
  // The size of its column in ownCloud, and in Nextcloud before 32.
  maxOwnerName: 64,
  shareName: mountPointName,
};

// They take folders while listing only `file`, fail on groups, and read `url` in releases before late 2025.
// None of them ever sends REQUEST_RESHARE.
const REVA_FAMILY: Partial<Dialect> = {
  shape: 'multi',
  knowsFolders: true,
  shareTypes: ['user'],
  permissions: ['read', 'write'],
  notifications: [],
  repeatsUriAsUrl: true,
  needsUploadLength: true,
};

// All three Revas call themselves `reva` unless their operator has set a name.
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
    // It answers a group's acceptance with 403, and counts that as a guessed secret.
    traits: { ...PHP_FAMILY, narrowIds: true, hearsFromGroups: false },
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
    // Its default name, `OpenCloudMesh`, is also the protocol's, which any server might use.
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
    // Written to receive from Nextcloud, it reads Nextcloud's share and keeps each field in a column of 255 characters.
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

/** Recognises the product first, because several list what they refuse. Capabilities decide the rest. */
export function chooseDialect(discovery: Discovery, override: DialectOverride = {}): Dialect {
  const name = override.dialect ?? productOf(discovery);
  const dialect = { ...advertised(discovery), ...PRODUCTS[name].traits, name };
  return {
    ...dialect,
    signature: override.signature ?? dialect.signature,
    codeFlow: override.codeFlow === false ? 'none' : dialect.codeFlow,
  };
}

/** A product's name in `provider` decides. Where it fits several products or none, the first that matches wins. */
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
    // Before 1.2 the endpoint was not optional, so nobody listed it.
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
    narrowIds: false,
    repeatsUriAsUrl: false,
    shareName: (name) => name,
  };
}

/** The name becomes a file name there, in a column of 64 characters; `.part` marks their unfinished uploads. */
function mountPointName(name: string): string {
  const characters = [...name.replace(/[/\\]/g, '_').replace(/\.(part|filepart)$/, '_$1')];
  if (characters.length <= 64) return characters.join('');
  const extension = /\.\w{1,8}$/.exec(characters.join(''))?.[0] ?? '';
  return characters.slice(0, 64 - extension.length).join('') + extension;
}
