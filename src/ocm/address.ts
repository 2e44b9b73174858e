import { SidecarError } from '../lib/errors.ts';

const MAX_ADDRESS_LENGTH = 1024;

/** An OCM server. Its `host` alone identifies it. */
export interface Server {
  /** In lower case, with the port unless that is the default. IPv6 is bracketed. */
  readonly host: string;
  /** Its base URL, such as `https://cloud.example.org/nc`. Set only if the address had `http://` or a path. */
  readonly base?: string;
}

/** A user or a group on a server. */
export interface Address extends Server {
  /** Opaque and case-sensitive. It may hold `@`. */
  readonly id: string;
}

const SERVER = /^(?:(https?):\/\/)?([^\s/\\?#@%]+)(\/[^\s\\?#@]*)?$/i;
const HOSTNAME = /^(?:\[[0-9a-f:]+\]|[a-z0-9_](?:[a-z0-9_-]*)(?:\.[a-z0-9_][a-z0-9_-]*)*)$/;
const NOT_TEXT = /[\p{Cc}\p{Cs}]/u;

/** Reads `host[:port]`, also with the scheme, sub-path or trailing slash that Nextcloud and ownCloud add. */
export function readServer(text: string): Server | undefined {
  const match = text.length > MAX_ADDRESS_LENGTH || NOT_TEXT.test(text) ? null : SERVER.exec(text);
  const [, scheme = 'https', authority, path = ''] = match ?? [];
  const written = `${scheme}://${authority}${path}`;
  if (!authority || authority.endsWith(':') || !URL.canParse(written)) return undefined;
  const url = new URL(written);
  // Drop a final dot. `example.org.` reaches the same server as `example.org`, but would not match a deny list.
  const hostname = url.hostname.replace(/\.$/, '');
  if (!HOSTNAME.test(hostname) || hostname.length > 253 || url.port === '0') return undefined;
  const host = url.port && url.port !== '443' ? `${hostname}:${url.port}` : hostname;
  const subPath = url.pathname.replace(/\/+$/, '').replace(/\/index\.php$/, '');
  return url.protocol === 'http:' || subPath ? { host, base: `${url.protocol}//${host}${subPath}` } : { host };
}

/** Reads `identifier@server`, split at the last `@`. */
export function readAddress(text: string): Address | undefined {
  const at = text.lastIndexOf('@');
  if (at < 1 || text.length > MAX_ADDRESS_LENGTH || NOT_TEXT.test(text)) return undefined;
  const server = readServer(text.slice(at + 1));
  return server && { id: text.slice(0, at), ...server };
}

export function parseServer(text: string, field = 'host'): Server {
  return readServer(text.trim()) ?? refuse(text, field, 'a server', 'cloud.example.org');
}

export function parseAddress(text: string, field = 'address'): Address {
  return readAddress(text.trim()) ?? refuse(text, field, 'an OCM address', 'bob@cloud.example.org');
}

function refuse(text: string, field: string, kind: string, example: string): never {
  throw new SidecarError(400, 'invalid_address', `${JSON.stringify(text.slice(0, 100))} is not ${kind}`, {
    field,
    hint: `Write it like ${example}.`,
  });
}

/** Writes `identifier@host`, the canonical form in which addresses are shown, compared and stored. */
export function formatAddress(address: Address): string {
  return `${address.id}@${address.host}`;
}

export function withoutPort(host: string): string {
  return host.replace(/:\d+$/, '');
}
