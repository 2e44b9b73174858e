import { z } from 'zod';
import {
  among,
  displayText,
  invalidField,
  isJsonObject,
  optional,
  readMessage,
  uriText,
  withOlderNames,
  words,
} from './message.ts';
import { type ResourceType, WEBAPP_TARGETS, type WebappTarget } from './share.ts';

export const API_VERSION = '1.5.0';
export const PRODUCT = 'ocm-sidecar';

const MAX_RESOURCE_TYPES = 64;

const OLDER_SPELLINGS = new Map([
  ['receive-code', 'exchange-token'],
  ['code', 'must-exchange-token'],
  ['http-request-signatures', 'must-use-http-sig'],
  ['invite', 'must-invite'],
  ['mfa-capable', 'enforce-mfa'],
  ['invite-accepted', 'invites'],
]);

/** What a server does with one resource type. */
export interface ResourceOffer {
  readonly name: string;
  readonly shareTypes: readonly string[];
  /** A path or a full URL. */
  readonly webdav?: string;
  /** An older peer's path for relative web app URIs. */
  readonly webapp?: string;
  readonly ssh?: string;
  readonly webdavReceive?: 'relative' | 'absolute';
  readonly webappTargets: readonly WebappTarget[];
  readonly receivesSsh: boolean;
  readonly datatx: boolean;
}

/** A peer's discovery document, with older spellings replaced by current ones and with absolute URLs. */
export interface Discovery {
  readonly apiVersion: string;
  readonly provider?: string;
  /** No trailing slash. */
  readonly endPoint: string;
  readonly resourceTypes: readonly ResourceOffer[];
  readonly capabilities: readonly string[];
  readonly criteria: readonly string[];
  /** The code flow is listed only under its older names. */
  readonly olderCodeFlow: boolean;
  /** MFA is listed only under its older name. */
  readonly olderMfa: boolean;
  readonly tokenEndPoint?: string;
  readonly jwksUri?: string;
  readonly inviteAcceptDialog?: string;
  readonly publicKey?: { readonly keyId?: string; readonly publicKeyPem: string };
}

// A field that we cannot read is left out, so that the rest of the document can still be used.
const lenient = <T extends z.ZodType>(schema: T): z.ZodType<z.output<T> | undefined> =>
  optional(schema).catch(undefined);

const offerSchema = z.object({
  name: z.string().max(255),
  shareTypes: lenient(words),
  protocols: lenient(
    z.object({
      webdav: lenient(uriText),
      webapp: lenient(uriText),
      ssh: lenient(uriText),
      'webdav-receive': lenient(z.object({ uri: z.enum(['relative', 'absolute']) })),
      'webapp-receive': lenient(z.object({ targets: words })),
      'ssh-receive': z.unknown().optional(),
      datatx: z.unknown().optional(),
    }),
  ),
});

const publicKeySchema = z.preprocess(
  (key) => (isJsonObject(key) ? { keyId: key.keyId ?? key.id, publicKeyPem: key.publicKeyPem } : { publicKeyPem: key }),
  z.object({ keyId: optional(uriText), publicKeyPem: z.string().min(1).max(8192) }),
);

const documentSchema = withOlderNames(
  { resourceTypes: ['shareTypes'], apiVersion: ['version'] },
  z.object({
    enabled: z.boolean(),
    apiVersion: displayText,
    version: lenient(displayText),
    provider: lenient(displayText),
    endPoint: uriText,
    resourceTypes: optional(z.array(lenient(offerSchema)).max(MAX_RESOURCE_TYPES)),
    capabilities: optional(words),
    criteria: lenient(words),
    tokenEndPoint: lenient(uriText),
    jwksUri: lenient(uriText),
    inviteAcceptDialog: lenient(uriText),
    publicKey: lenient(publicKeySchema),
  }),
);

/** Reads a discovery document that came from `source`. */
export function parseDiscovery(body: unknown, source: string): Discovery {
  const document = readMessage(documentSchema, body);
  if (!document.enabled) throw invalidField('enabled', 'is false: the server has switched OCM off');
  const endPoint = httpUrl(document.endPoint, source)?.replace(/\/+$/, '');
  if (!endPoint) throw invalidField('endPoint', 'must be an HTTP URL');
  const listed = [...(document.capabilities ?? []), ...(document.criteria ?? [])];
  const olderCodeFlow =
    !listed.includes('exchange-token') && (listed.includes('receive-code') || listed.includes('code'));
  const capabilities = currentSpellings([...(document.capabilities ?? []), ...(olderCodeFlow ? ['receive-code'] : [])]);
  return {
    // Nextcloud keeps `apiVersion` at the value that its older releases need, and puts the true one in `version`.
    apiVersion: document.version && document.apiVersion === '1.0-proposal1' ? document.version : document.apiVersion,
    provider: document.provider,
    endPoint,
    resourceTypes: (document.resourceTypes ?? []).filter((offer) => offer !== undefined).map(readOffer),
    capabilities,
    criteria: currentSpellings(document.criteria ?? []),
    olderCodeFlow,
    olderMfa: capabilities.includes('enforce-mfa') && !listed.includes('enforce-mfa'),
    tokenEndPoint: httpUrl(document.tokenEndPoint, endPoint),
    jwksUri: httpUrl(document.jwksUri, endPoint),
    inviteAcceptDialog: httpUrl(document.inviteAcceptDialog, source),
    publicKey: document.publicKey,
  };
}

function readOffer({ name, shareTypes, protocols }: z.output<typeof offerSchema>): ResourceOffer {
  return {
    name,
    shareTypes: shareTypes ?? ['user'],
    webdav: protocols?.webdav,
    webapp: protocols?.webapp,
    ssh: protocols?.ssh,
    webdavReceive: protocols?.['webdav-receive']?.uri,
    webappTargets: among(WEBAPP_TARGETS, protocols?.['webapp-receive']?.targets),
    receivesSsh: Boolean(protocols?.['ssh-receive']),
    datatx: Boolean(protocols?.datatx),
  };
}

function currentSpellings(listed: readonly string[]): string[] {
  const bare = listed.map((word) => word.replace(/^\//, ''));
  return [...new Set(bare.map((word) => OLDER_SPELLINGS.get(word) ?? word))];
}

/** Resolves `reference` against `base`. Returns undefined unless the result is an HTTP URL without credentials. */
export function httpUrl(reference: string | undefined, base?: string): string | undefined {
  if (reference === undefined || !URL.canParse(reference, base)) return undefined;
  const url = new URL(reference, base);
  return /^https?:$/.test(url.protocol) && !url.username && !url.password ? url.href : undefined;
}

/** Finds what a server offers for a resource type. Most peers list only `file`, and mean folders too. */
export function offerFor(discovery: Discovery, resourceType: ResourceType): ResourceOffer | undefined {
  const named = (name: string): ResourceOffer | undefined =>
    discovery.resourceTypes.find((offer) => offer.name === name);
  return named(resourceType) ?? named('file') ?? named('folder');
}

export function takesFederationShares(discovery: Discovery, resourceType: ResourceType): boolean {
  return offerFor(discovery, resourceType)?.shareTypes.includes('federation') === true;
}

export function publishesKey({ publicKey, jwksUri, capabilities }: Discovery): boolean {
  return publicKey !== undefined || jwksUri !== undefined || capabilities.includes('http-sig');
}

/** Whether the API version is 1.`minor` or later. */
export function speaksAtLeast(discovery: Discovery, minor: number): boolean {
  const [major = 0, actual = 0] = discovery.apiVersion.split('.').map((part) => Number.parseInt(part, 10) || 0);
  return major > 1 || (major === 1 && actual >= minor);
}
