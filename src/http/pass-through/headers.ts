import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import type { Config } from '../../config/schema.ts';
import { type Headers, SANDBOX_HEADERS } from '../../dav/headers.ts';
import { splitUrl } from '../../dav/href.ts';
import { ROOT, type SafePath } from '../../dav/path.ts';
import { headerOf, readDestination } from '../../dav/request.ts';
import { isOwnSecret, readCredentials } from '../../users/credentials.ts';

/** These describe one connection (RFC 9110 section 7.6.1). Node frames each side's body itself. */
const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-connection', 'proxy-authorization', 'te', 'trailer', 'upgrade'];
const NOT_FOR_CLIENT = new Set([...HOP_BY_HOP, 'transfer-encoding']);
/** `Connection` may not remove these, because without them the rest of a message would be read as the next one. */
const FRAMING = new Set(['content-length', 'transfer-encoding']);
const VIA = '1.1 ocm-sidecar';
const URL_HEADERS = new Set(['location', 'content-location', 'access-control-allow-origin']);
/**
 * Only the first value of these is passed on, as Node's own client does. A browser would use the last `Content-Type`.
 */
const SINGLE = new Set(['content-type', 'location', 'etag', 'last-modified', 'expires', 'age']);
/** The store may trust these headers from us, so a client must not be able to set them. */
const FORWARDING = ['forwarded', 'x-real-ip', 'x-forwarded-for', 'x-forwarded-host', 'x-forwarded-proto'];
/** Some stores let these replace the path or the method that we checked. */
const OVERRIDES = ['x-original-url', 'x-rewrite-url', 'x-http-method-override'];

/** These schemes authenticate the whole connection, so it must not be reused for another user's request. */
const CONNECTION_LOGIN = /^(?:ntlm|negotiate)\b/i;
const URL_IN_IF = /(?<=<)https?:\/\/[^<>\s]*/gi;

/** CGI turns `-` into `_`, so a store that runs under CGI sees both spellings as the same header. */
function canonical(name: string): string {
  return name.includes('_') ? name.replaceAll('_', '-') : name;
}

/** The headers that `Connection` declares to be for this hop alone. */
function namedIn(connection: string | string[] | undefined): string[] | undefined {
  if (connection === undefined || connection === 'keep-alive' || connection === 'close') return undefined;
  const names = String(connection).toLowerCase().split(',');
  return names.map((name) => name.trim()).filter((name) => !FRAMING.has(name));
}

function withVia(via: string | string[] | number | undefined): string {
  return via === undefined ? VIA : `${[via].flat().join(', ')}, ${VIA}`;
}

function afterOrigin(url: string): string {
  return url.slice(/^https?:\/\/[^/?#]*/i.exec(url)?.[0].length ?? 0);
}

/** The changes that pass-through makes to the headers of a request and of its reply. */
export class HeaderRules {
  readonly #store: URL;
  readonly #public: URL;
  readonly #sandbox: boolean;
  readonly #dropped: ReadonlySet<string>;
  readonly #tellsClient: boolean;

  constructor(config: Config, storeUrl: URL) {
    this.#store = storeUrl;
    this.#public = new URL(config.publicUrl);
    this.#sandbox = config.store.sandbox;
    const trusted = Object.keys(config.store.headers).map((name) => canonical(name.toLowerCase()));
    // Drop the front proxy's sign-in header, since a store that used to be behind that proxy may still trust it.
    const signIn = config.signIn.header === undefined ? [] : [canonical(config.signIn.header.toLowerCase())];
    // Drop `Expect` too. Our server answers it, and with it http-proxy would skip the hook in which we fix its faults.
    this.#dropped = new Set([...HOP_BY_HOP, ...FORWARDING, ...OVERRIDES, 'expect', ...trusted, ...signIn]);
    this.#tellsClient = !trusted.includes('x-forwarded-for');
  }

  /** The whole path of `Destination`, which must be on this server. */
  destination(request: IncomingMessage): SafePath {
    return readDestination(request, this.#public.host, ROOT);
  }

  forStore(request: IncomingMessage, client: string): IncomingHttpHeaders {
    const headers: IncomingHttpHeaders = {};
    const ownHop = namedIn(request.headers.connection);
    for (const name in request.headers) {
      if (!this.#dropped.has(canonical(name)) && !ownHop?.includes(name)) headers[name] = request.headers[name];
    }
    headers.via = withVia(headers.via);
    // A store's own pages check a form's origin, so translate ours into the store's. Any other is left for it to
    // refuse.
    if (headers.origin === this.#public.origin) headers.origin = this.#store.origin;
    if (headers.referer?.startsWith(`${this.#public.origin}/`))
      headers.referer = this.#store.origin + afterOrigin(headers.referer);
    headers.host = this.#store.host;
    if (this.#tellsClient) headers['x-forwarded-for'] = client;
    if (headers.authorization && isOwnSecret(readCredentials(headers.authorization)?.password ?? ''))
      delete headers.authorization;
    if (CONNECTION_LOGIN.test(headers.authorization ?? '')) headers.connection = 'close';
    const destination = headerOf(request, 'destination');
    // Apache refuses a bare path, and every store refuses an origin that is not its own.
    if (destination && headers.destination) headers.destination = this.#store.origin + afterOrigin(destination);
    // nginx and rclone accept a lock token in `If` only if the URL before it names their own host.
    if (typeof headers.if === 'string')
      headers.if = headers.if.replace(URL_IN_IF, (url) => this.#storeUrlOf(url, request));
    return headers;
  }

  #storeUrlOf(url: string, request: IncomingMessage): string {
    const host = URL.parse(url)?.host;
    return host && (host === this.#public.host || host === request.headers.host)
      ? this.#store.origin + afterOrigin(url)
      : url;
  }

  forClient(fromStore: Headers): OutgoingHttpHeaders {
    const headers: OutgoingHttpHeaders = {};
    // Reserve this header's place first. Node damages a non-ASCII file name if it comes after `Content-Length`.
    if (fromStore['content-disposition']) headers['content-disposition'] = '';
    const ownHop = namedIn(fromStore.connection);
    for (const name in fromStore) {
      if (ownHop?.includes(name)) continue;
      const given = fromStore[name] ?? [];
      const value = Array.isArray(given) && SINGLE.has(name) ? given.slice(0, 1) : given;
      if (URL_HEADERS.has(name)) headers[name] = [value].flat().map((url) => this.publicUrlOf(url));
      else if (!NOT_FOR_CLIENT.has(name)) headers[name] = value;
    }
    headers.via = withVia(headers.via);
    if (!this.#sandbox) return headers;
    const own = headers['content-security-policy'];
    Object.assign(headers, SANDBOX_HEADERS);
    // Keep the store's own policy after a comma, so that the browser enforces both.
    if (own) headers['content-security-policy'] += `, ${own}`;
    return headers;
  }

  publicUrlOf(url: string): string {
    const { host } = splitUrl(url);
    const isStore = host !== undefined && URL.parse(`${this.#store.protocol}//${host}`)?.host === this.#store.host;
    return isStore ? this.#public.origin + afterOrigin(url) : url;
  }
}
