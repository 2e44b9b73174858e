import type { Dispatcher } from 'undici';
import type { Settings } from '../config/settings.ts';
import type { SendOptions } from '../files/dav/http/pool.ts';
import type { HttpRequest } from '../files/dav/http/request.ts';
import type { DavReply } from '../files/dav/transport.ts';
import { trusting } from '../lib/trust.ts';
import { readServer } from '../ocm/address.ts';
import { httpUrl, PRODUCT } from '../ocm/discovery.ts';
import { addressGuard } from './address-guard.ts';
import { addressRefused, badReply, connectionFailed, unreachable } from './errors.ts';
import { Outbound } from './outbound.ts';
import { readReply, type WholeReply } from './reply.ts';
import type { CallOptions, PeerRequest } from './types.ts';

/** Nextcloud calls back for our keys, and may exchange the code, before it answers. */
const CALL_DEADLINE_MS = 20_000;
const MAX_REPLY_BYTES = 256 * 1024;
const MAX_INTERIM_ANSWERS = 16;
const MAX_REDIRECTS = 3;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** The one way out to other servers. Each origin has its own connections, so a slow peer delays no other. */
export class PeerClient {
  readonly #settings: Settings;
  readonly #checkHost: (host: string) => void;
  /** Saves parsing a share's URL at each of its requests. */
  readonly #hosts = new WeakMap<URL, string>();
  #outbound: Outbound;
  #closed = false;

  /** `checkHost` throws for a host that must not be called. */
  constructor(settings: Settings, checkHost: (host: string) => void) {
    this.#settings = settings;
    this.#checkHost = checkHost;
    this.#outbound = this.#connect();
    settings.onChange(() => {
      // Open connections were checked against the old settings. Running transfers finish on them.
      const old = this.#outbound;
      if (!this.#closed) this.#outbound = this.#connect();
      old.close().catch(() => undefined);
    });
  }

  /** Sends a WebDAV request to the origin of `url`. A redirect is returned, never followed. */
  dav(url: URL, request: HttpRequest, options: SendOptions): Promise<DavReply> {
    this.checkUrl(url);
    return this.#outbound.send(url, request, options);
  }

  /** The caller must consume the body. */
  async #stream({ url: target, method, headers, body, signal }: PeerRequest): Promise<Dispatcher.ResponseData> {
    const url = typeof target === 'string' ? new URL(target) : target;
    this.checkUrl(url);
    let interim = 0;
    try {
      const dispatcher = await this.#outbound.dispatcher();
      return await dispatcher.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method,
        headers: { 'user-agent': PRODUCT, ...headers },
        body,
        signal,
        // undici starts its deadline again at each interim answer.
        onInfo: () => {
          if (++interim > MAX_INTERIM_ANSWERS) throw badReply(url.host, 'it sends interim answers without end');
        },
      });
    } catch (error) {
      throw connectionFailed(url.host, error);
    }
  }

  /** The whole reply, within a deadline and a size limit. */
  async call(request: PeerRequest, options: CallOptions & { secrets?: string[] } = {}): Promise<WholeReply> {
    const { host } = new URL(request.url);
    const ending = new AbortController();
    const end = (): void => ending.abort(unreachable(host, 'the request was given up'));
    const late = (): void => ending.abort(unreachable(host, 'it did not answer in time'));
    const timer = setTimeout(late, options.deadlineMs ?? CALL_DEADLINE_MS);
    options.signal?.addEventListener('abort', end);
    if (options.signal?.aborted) end();
    // undici sees an abort only once it has a connection.
    const ended = new Promise<never>((_, reject) => {
      if (ending.signal.aborted) reject(ending.signal.reason);
      ending.signal.addEventListener('abort', () => reject(ending.signal.reason));
    });
    try {
      const reply = this.#stream({ ...request, signal: ending.signal }).then((response) =>
        readReply(host, response, options.maxBytes ?? MAX_REPLY_BYTES, options.secrets),
      );
      return await Promise.race([reply, ended]);
    } catch (error) {
      throw connectionFailed(host, error);
    } finally {
      clearTimeout(timer);
      options.signal?.removeEventListener('abort', end);
    }
  }

  /** Reads a public document. Only this follows redirects, since it carries no credential. */
  async read(start: string, options: CallOptions & { deadlineMs: number; sameOrigin?: boolean }): Promise<WholeReply> {
    const until = performance.now() + options.deadlineMs;
    let url = new URL(start);
    for (let redirects = 0; ; redirects++) {
      const request = { url, method: 'GET', headers: { accept: 'application/json, */*' } };
      const reply = await this.call(request, { ...options, deadlineMs: Math.max(until - performance.now(), 1) });
      if (!REDIRECTS.has(reply.status)) return reply;
      const next = URL.parse(httpUrl(reply.location, url.href) ?? '');
      if (redirects === MAX_REDIRECTS) throw badReply(url.host, `it redirects more than ${MAX_REDIRECTS} times`);
      const weaker = url.protocol === 'https:' && next?.protocol === 'http:';
      if (!next || weaker || (options.sameOrigin && next.origin !== url.origin)) {
        throw badReply(url.host, 'it redirects to a place that we do not follow');
      }
      url = next;
    }
  }

  /** What can be told of a URL without connecting. */
  checkUrl(url: URL): void {
    const host = this.#hosts.get(url) ?? (httpUrl(url.href) && readServer(url.host)?.host);
    if (!host) throw addressRefused(url.host, 'its URL is not a plain HTTP or HTTPS one');
    if (url.protocol === 'http:' && !this.#settings.current.peers.plainHttp) {
      throw addressRefused(host, 'it uses plain HTTP', 'Only for a test set-up, set `peers.plainHttp`.');
    }
    this.#checkHost(host);
    if (!this.#hosts.has(url)) this.#hosts.set(url, host);
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#outbound.destroy();
  }

  #connect(): Outbound {
    const { privateNetworks, caFile, proxy } = this.#settings.current.peers;
    const secureContext = trusting('peers.caFile', caFile);
    return new Outbound({ proxy, secureContext, permits: addressGuard(privateNetworks) });
  }
}
