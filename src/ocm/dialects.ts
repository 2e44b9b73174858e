import type { Server } from './address.ts';
import { type Discovery, offerFor, PRODUCT, speaksAtLeast } from './discovery.ts';
import type { NotificationType } from './notification.ts';
import { PERMISSIONS, type Permission, type ShareType } from './share.ts';

export const DIALECT_NAMES = [
  'ocm-sidecar',
  'owncloud',
  'nextcloud',
  'reva',
  'ocis',
  'opencloud',
  'opencloudmesh-go',
  'draft',
] as const;
export type DialectName = (typeof DIALECT_NAMES)[number];

/** How we talk to one peer. */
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
  readonly shareTypes: readonly ShareType[];
  /** Those that it takes and can make use of. */
  readonly permissions: readonly Permission[];
  /** The types that it takes. Any other is not sent. */
  readonly notifications: readonly NotificationType[];
  readonly notificationProof: 'signature' | 'secret' | 'grantee';
  /** It may be told that a group has accepted its share. */
  readonly hearsFromGroups: boolean;
  /** It takes no share without an invite. */
  readonly needsInvite: boolean;
  /** It takes nothing from a server that its operator has not listed, and does not say so. */
  readonly needsListing: boolean;
  /** It can be told that a share now expires later. */
  readonly extendsExpiry: boolean;
  /** It sends `SHARE_UNSHARED` with no proof at all, so the share must be tried. */
  readonly unsharesWithoutProof: boolean;
  /** Its shares all live at its discovered WebDAV path, where the secret is a Basic user name. */
  readonly mountsAtRoot: boolean;
  /** Its WebDAV server answers PROPFIND. */
  readonly listsShares: boolean;
  readonly addressHasBase: boolean;
  /** It refuses most characters in a user's identifier: see `narrowId`. */
  readonly narrowIds: boolean;
  readonly repeatsUriAsUrl: boolean;
  /** In characters. */
  readonly maxOwnerName?: number;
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
};

/** The first product that matches wins, in the order of `DIALECT_NAMES`. */
const PRODUCTS: Record<DialectName, Product> = {
  'ocm-sidecar': {
    matches: ({ provider }) => provider?.startsWith(PRODUCT) === true,
    traits: { shape: 'multi', notifications: ALL_NOTIFICATIONS, notificationProof: 'signature', extendsExpiry: true },
  },
  owncloud: {
    matches: ({ endPoint }) => endPoint.endsWith('/apps/federatedfilesharing'),
    traits: { ...PHP_FAMILY, shareTypes: ['user'] },
  },
  nextcloud: {
    matches: ({ provider }, webdav) => webdav.endsWith('/public.php/webdav') || /^nextcloud/i.test(provider ?? ''),
    // It answers a group's acceptance with 403, and counts that as a guessed secret.
    traits: { ...PHP_FAMILY, narrowIds: true, hearsFromGroups: false },
  },
  reva: {
    matches: (_, webdav) => webdav.endsWith('/remote.php/dav/ocm'),
    traits: REVA_FAMILY,
  },
  ocis: {
    matches: ({ provider, apiVersion }, webdav) =>
      webdav === '/dav/ocm' && (/ocis/i.test(provider ?? '') || apiVersion.startsWith('1.1')),
    traits: {
      ...REVA_FAMILY,
      needsInvite: true,
      needsListing: true,
      notifications: ['SHARE_UNSHARED', 'SHARE_CHANGE_PERMISSION'],
      notificationProof: 'grantee',
      unsharesWithoutProof: true,
    },
  },
  opencloud: {
    matches: ({ provider, apiVersion }, webdav) =>
      webdav === '/dav/ocm' && (/opencloud/i.test(provider ?? '') || apiVersion.startsWith('1.2')),
    traits: { ...REVA_FAMILY, needsListing: true },
  },
  'opencloudmesh-go': {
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
  draft: { matches: () => true, traits: {} },
};

/** Recognises the product first, because several list what they refuse. Capabilities decide the rest. */
export function chooseDialect(discovery: Discovery, override: DialectOverride = {}): Dialect {
  const webdav = offerFor(discovery, 'file')?.webdav?.replace(/^https?:\/\/[^/]+|\/$/g, '') ?? '';
  const name = override.dialect ?? DIALECT_NAMES.find((each) => PRODUCTS[each].matches(discovery, webdav)) ?? 'draft';
  const dialect = { ...advertised(discovery), ...PRODUCTS[name].traits, name };
  return {
    ...dialect,
    signature: override.signature ?? dialect.signature,
    codeFlow: override.codeFlow === false ? 'none' : dialect.codeFlow,
  };
}

function advertised(discovery: Discovery): Omit<Dialect, 'name'> {
  const lists = (capability: string): boolean => discovery.capabilities.includes(capability);
  const offers = discovery.resourceTypes;
  const current = speaksAtLeast(discovery, 2);
  const olderSignature = discovery.publicKey ? 'cavage' : 'none';
  const codeFlow = discovery.olderCodeFlow ? 'code' : 'exchange-token';
  return {
    shape: current || lists('protocol-object') ? 'multi' : 'options',
    knowsFolders: offers.some((offer) => offer.name === 'folder'),
    signature: lists('http-sig') ? 'rfc9421' : olderSignature,
    codeFlow: lists('exchange-token') || discovery.criteria.includes('must-exchange-token') ? codeFlow : 'none',
    shareTypes: offers.some((offer) => offer.shareTypes.includes('group')) ? ['user', 'group'] : ['user'],
    permissions: PERMISSIONS,
    // Before 1.2 the endpoint was not optional, so nobody listed it.
    notifications: lists('notifications') || !current ? ALL_NOTIFICATIONS : [],
    notificationProof: 'secret',
    hearsFromGroups: true,
    needsInvite: discovery.criteria.includes('must-invite'),
    needsListing: false,
    extendsExpiry: false,
    unsharesWithoutProof: false,
    mountsAtRoot: false,
    listsShares: true,
    addressHasBase: false,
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
