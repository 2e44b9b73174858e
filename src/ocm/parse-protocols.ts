import { z } from 'zod';
import { readServer, withoutPort } from './address.ts';
import {
  among,
  invalidField,
  isJsonObject,
  type Json,
  optional,
  readMessage,
  readWith,
  secret,
  unsupportedField,
  uriText,
  withOlderNames,
  words,
} from './message.ts';
import {
  ACCESS_TYPES,
  type AccessType,
  PERMISSIONS,
  type Permission,
  REQUIREMENTS,
  type Requirement,
  type Share,
  type SshAccess,
  WEBAPP_PERMISSIONS,
  WEBAPP_TARGETS,
  type WebappAccess,
  type WebdavAccess,
} from './share.ts';

const OLDER_REQUIREMENTS = new Map([
  ['use-code', 'must-exchange-token'],
  ['mfa-enforced', 'must-use-mfa'],
]);

// The user name never starts with a hyphen, which `ssh` would take for an option.
const SSH_URI = /^(?:(?:ssh|sftp):\/\/)?(\w[\w.+=@-]{0,254})@(\[[^\]]+\]|[^:/@]+)(?::(\d{0,5}))?(\/.*)?$/;

const webdavSchema = withOlderNames(
  { uri: ['url', 'URI', 'srcUri'], accessTypes: ['accessType'] },
  z.object({
    uri: optional(uriText),
    sharedSecret: optional(secret),
    // An empty list means read-only. Without a list, the peer's WebDAV server decides.
    permissions: words.nullish(),
    requirements: optional(words),
    accessTypes: optional(words),
    size: optional(z.number().int().min(0)),
  }),
);

const webappSchema = withOlderNames(
  { uri: ['uriTemplate'], permissions: ['viewMode'] },
  z.object({
    uri: uriText,
    sharedSecret: optional(secret),
    permissions: optional(words),
    requirements: optional(words),
    targets: optional(words),
  }),
);

const sshSchema = withOlderNames(
  { accessTypes: ['accessType'] },
  z.object({
    uri: uriText.pipe(readWith(readSshUri, 'must have the form user@host:port/path') as z.ZodType<SshPlace, string>),
    requirements: optional(words),
    accessTypes: optional(words),
  }),
);

type SshPlace = Omit<SshAccess, 'accessTypes'>;
type Protocols = Pick<Share, 'webdav' | 'webapp' | 'ssh' | 'requirements'>;

/** Reads a share's `protocol` in any of its three layouts. Protocols that we do not know are left out. */
export function parseProtocols(protocol: Json, code: string | undefined): Protocols {
  const dav = detailsOf(protocol, 'webdav', webdavSchema);
  const datatx = detailsOf(protocol, 'datatx', webdavSchema);
  const app = detailsOf(protocol, 'webapp', webappSchema);
  const shell = detailsOf(protocol, 'ssh', sshSchema);

  const webdav = readWebdav(dav, datatx, code);
  const webapp = app && readWebapp(app, code ?? webdav?.sharedSecret);
  const ssh = shell && { ...shell.uri, accessTypes: accessTypesOf(shell.accessTypes) };
  if (!webdav && !webapp && !ssh) throw noProtocol(protocol);
  const stated = agreedRequirements({ webdav: dav, datatx, webapp: webapp && app, ssh: shell });
  // Version 1.1 lists `mfa-enforced` among the permissions. It is a requirement, and must not be dropped as unknown.
  const olderMfa = [dav, datatx, app].some((details) => details?.permissions?.includes('mfa-enforced'));
  const implied = [...(code ? ['must-exchange-token'] : []), ...(olderMfa ? ['must-use-mfa'] : [])];
  const unstated = stated.includes('must-exchange-token') && !code && !dav?.requirements && !datatx?.requirements;
  return {
    webdav: webdav && unstated ? { ...webdav, exchangeUnstated: true } : webdav,
    webapp,
    ssh,
    requirements: among(REQUIREMENTS, [...stated, ...implied]),
  };
}

function detailsOf<T>(protocol: Json, name: string, schema: z.ZodType<T>): T | undefined {
  const own = protocol[name] ?? undefined;
  const named = protocol.name === name || (name === 'webdav' && protocol.name === undefined);
  const options = named && isJsonObject(protocol.options) ? protocol.options : undefined;
  if (own === undefined) return options && readMessage(schema, options, 'protocol', 'options');
  return readMessage(schema, isJsonObject(own) ? { ...options, ...own } : own, 'protocol', name);
}

function readWebdav(
  dav: z.output<typeof webdavSchema> | undefined,
  datatx: z.output<typeof webdavSchema> | undefined,
  code: string | undefined,
): WebdavAccess | undefined {
  const details = dav ?? datatx;
  if (!details) return undefined;
  const sharedSecret = details.sharedSecret ?? code;
  if (!sharedSecret) throw invalidField(`protocol.${dav ? 'webdav' : 'datatx'}.sharedSecret`, 'is missing');
  const accessTypes = [...(dav ? accessTypesOf(dav.accessTypes) : []), ...(datatx ? ['datatx'] : [])];
  return {
    uri: details.uri,
    sharedSecret,
    permissions: dav ? permissionsOf(dav.permissions) : ['read'],
    accessTypes: among(ACCESS_TYPES, accessTypes),
    size: details.size ?? datatx?.size,
  };
}

/** Returns undefined for Nextcloud, which sends the name of a WebDAV property in place of the permissions. */
export function permissionsOf(listed: readonly string[] | null | undefined): Permission[] | undefined {
  if (!listed || listed[0]?.endsWith('share-permissions')) return undefined;
  return among(PERMISSIONS, ['read', ...listed]);
}

function readWebapp(app: z.output<typeof webappSchema>, otherSecret: string | undefined): WebappAccess | undefined {
  const permissions = among(WEBAPP_PERMISSIONS, app.permissions);
  const targets = among(WEBAPP_TARGETS, app.targets ?? ['blank']);
  // oCIS adds a web app without any permissions. Nobody can open that, so leave it out.
  if (!permissions.length || !targets.length) return undefined;
  const sharedSecret = app.sharedSecret ?? otherSecret;
  if (!sharedSecret) throw invalidField('protocol.webapp.sharedSecret', 'is missing');
  // An older `uriTemplate` ends in a placeholder for a path inside the share. Removing it gives the share's root.
  return { uri: app.uri.replace(/\{[^{}]*\}$/, ''), sharedSecret, permissions, targets };
}

function readSshUri(text: string): SshPlace | undefined {
  const [, user, name = '', portText, path = '/'] = SSH_URI.exec(text) ?? [];
  const host = readServer(name)?.host;
  const port = Number(portText || 22);
  return user && host && port >= 1 && port <= 65_535 ? { user, hostname: withoutPort(host), port, path } : undefined;
}

function accessTypesOf(listed: readonly string[] | undefined): AccessType[] {
  const known = among(ACCESS_TYPES, listed);
  return known.length ? known : ['remote'];
}

/**
 * Returns the requirements, on which all protocols must agree. A protocol that states none takes those of the others,
 * because Reva states them only for its web app.
 */
function agreedRequirements(protocols: Record<string, { requirements?: string[] } | undefined>): Requirement[] {
  let agreed: Requirement[] | undefined;
  for (const [name, details] of Object.entries(protocols)) {
    if (!details?.requirements) continue;
    const field = `protocol.${name}.requirements`;
    const stated = new Set(details.requirements.map((word) => OLDER_REQUIREMENTS.get(word) ?? word));
    const known = among(REQUIREMENTS, [...stated]);
    if (known.length < stated.size) throw unsupportedField(field, `may hold only ${REQUIREMENTS.join(' and ')}`);
    if (agreed && agreed.join() !== known.join()) throw invalidField(field, "must agree with the other protocols'");
    agreed = known;
  }
  return agreed ?? [];
}

function noProtocol(protocol: Json): Error {
  const offered = [protocol.name, ...Object.keys(protocol).filter((key) => isJsonObject(protocol[key]))];
  const ours = [undefined, 'multi', 'options', 'webdav', 'datatx', 'webapp', 'ssh'] as unknown[];
  return offered.every((name) => ours.includes(name))
    ? invalidField('protocol', 'must hold the details of webdav, webapp or ssh')
    : unsupportedField('protocol', 'must be webdav, webapp or ssh');
}
