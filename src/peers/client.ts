import type { Settings } from '../config/settings.ts';
import type { Failures } from '../files/dav/http/exchange.ts';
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
const MAX_REDIRECTS = 3;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);

function failuresOf(host: string): Failures {
  return {
    broken: (error) => connectionFailed(host, error),
    tooSlow: () => unreachable(host, 'it did not answer in time'),
    tooLarge: (bytes) => badReply(host, `it is larger than ${bytes} bytes`),
    maxListingBytes: MAX_REPLY_BYTES,
  };
}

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
      // Open connections were checked against the old settings. Running transfers finish on them, and idle ones time out.
      if (!this.#closed) this.#outbound = this.#connect();
    });
  }

  /** Sends a request to the origin of `url`. A redirect is returned, never followed. */
  send(url: URL, request: HttpRequest, options: SendOptions): Promise<DavReply> {
    this.checkUrl(url);
    return this.#outbound.send(url, request, options);
  }

  /** The whole reply, within a deadline and a size limit. */
  async call(request: PeerRequest, options: CallOptions & { secrets?: string[] } = {}): Promise<WholeReply> {
    const { method, body = method === 'POST' ? '' : undefined } = request;
    const url = new URL(request.url);
    const failures = failuresOf(url.host);
    const deadlineMs = options.deadlineMs ?? CALL_DEADLINE_MS;
    const ending = new AbortController();
    const end = (): void => ending.abort(unreachable(url.host, 'the request was given up'));
    const timer = setTimeout(() => ending.abort(failures.tooSlow(deadlineMs)), deadlineMs);
    options.signal?.addEventListener('abort', end);
    if (options.signal?.aborted) end();
    try {
      const headers = { host: url.host, 'user-agent': PRODUCT, ...request.headers };
      const sent = { method, target: url.pathname + url.search, headers, body };
      const reply = await this.send(url, sent, { key: 'OCM API', failures, cancel: ending.signal });
      return await readReply(url.host, reply, options.maxBytes ?? MAX_REPLY_BYTES, options.secrets);
    } catch (error) {
      throw ending.signal.reason ?? error;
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

  close(): void {
    this.#closed = true;
    this.#outbound.close();
  }

  #connect(): Outbound {
    const { privateNetworks, caFile, proxy } = this.#settings.current.peers;
    const secureContext = trusting('peers.caFile', caFile);
    return new Outbound({ proxy, secureContext, permits: addressGuard(privateNetworks) });
  }
}
