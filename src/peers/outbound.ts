import { once } from 'node:events';
import { request } from 'node:http';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { ConnectionPool, type SendOptions } from '../files/dav/http/pool.ts';
import type { HttpRequest } from '../files/dav/http/request.ts';
import type { DavReply } from '../files/dav/transport.ts';
import { addressOf } from '../lib/address-of.ts';
import { Cache } from '../lib/cache.ts';
import { addressesOf, privateAddress } from './address-guard.ts';
import { connectToAny, inTime } from './connect.ts';
import { type ForwardProxy, readProxy } from './proxy.ts';

export const SILENCE_MS = 120_000;
const KEEP_ALIVE_DELAY_MS = 60_000;
/** Behind a proxy, the local name server may never answer for outside names, so we wait only this long. */
const LOOK_UP_PATIENCE_MS = 2_000;
const MAX_CHECKED_HOSTS = 10_000;
const CHECKED_SECONDS = 30;

export interface OutboundOptions {
  /** The setting `peers.proxy`. */
  readonly proxy: string | undefined;
  readonly secureContext: SecureContext | undefined;
  /** Whether an IP address may be connected to. */
  permits(address: string): boolean;
}

/** The connections to servers other than the store: direct, or through the proxy. All are made by `dial`. */
export class Outbound {
  readonly #options: OutboundOptions;
  readonly #proxy: ForwardProxy | undefined;
  /** By origin. */
  readonly #pools = new Map<string, ConnectionPool>();
  readonly #permittedHosts = new Cache<boolean>(MAX_CHECKED_HOSTS, CHECKED_SECONDS);
  #isClosed = false;

  constructor(options: OutboundOptions) {
    this.#options = options;
    this.#proxy = readProxy(options.proxy);
  }

  /** Sends a request to the origin of `url`. */
  send(url: URL, sent: HttpRequest, options: SendOptions): Promise<DavReply> {
    const proxy = this.forwarderOf(url);
    const forwarded = proxy && { target: url.origin + sent.target, headers: { ...sent.headers, ...proxy.headers } };
    return this.#poolFor(url).send(forwarded ? { ...sent, ...forwarded } : sent, options);
  }

  close(): void {
    this.#isClosed = true;
    for (const pool of this.#pools.values()) pool.close();
  }

  #poolFor(url: URL): ConnectionPool {
    const { origin } = url;
    let pool = this.#pools.get(origin);
    if (pool) return pool;
    for (const [other, { isEmpty }] of this.#pools) if (isEmpty) this.#pools.delete(other);
    const dial = (onread: OnReadOpts): Promise<Socket> => this.dial(new URL(origin), onread);
    pool = new ConnectionPool({ dial, readMs: SILENCE_MS, writeMs: SILENCE_MS });
    if (this.#isClosed) pool.close();
    this.#pools.set(origin, pool);
    return pool;
  }

  /** Plain HTTP is handed to the proxy request by request, because proxies commonly allow a tunnel to port 443 only. */
  forwarderOf(url: URL): ForwardProxy | undefined {
    return this.#proxy && url.protocol === 'http:' && this.#proxy.carries(url) ? this.#proxy : undefined;
  }

  async dial(url: URL, onread?: OnReadOpts): Promise<Socket> {
    const proxy = this.#proxy;
    if (!proxy?.carries(url)) return this.#connect(url, this.#options.permits, onread);
    await this.#checkForProxy(addressOf(url).host);
    if (url.protocol === 'http:') return this.#connect(proxy.url, () => true, onread);
    const socket = await this.#connect(proxy.url, () => true);
    await inTime(socket, openTunnel(socket, url, proxy));
    const secure = connectTls({ ...this.#tlsOptions(url), socket });
    await inTime(secure, once(secure, 'secureConnect'));
    return secure;
  }

  /** Resolves the name once and connects to the addresses that were checked, which defeats DNS rebinding. */
  async #connect(url: URL, permits: OutboundOptions['permits'], onread?: OnReadOpts): Promise<Socket> {
    const { host: name, port } = addressOf(url);
    const addresses = (await addressesOf(name)).filter(permits);
    if (addresses.length === 0) throw privateAddress(name);
    const isSecure = url.protocol === 'https:';
    const socket = await connectToAny(addresses, port, (host) => {
      const options = { host, port, onread };
      const each = isSecure ? connectTls({ ...this.#tlsOptions(url), ...options }) : connect(options);
      return each.setNoDelay().setKeepAlive(true, KEEP_ALIVE_DELAY_MS);
    });
    if (isSecure) await inTime(socket, once(socket, 'secureConnect'));
    return socket;
  }

  /** Node checks the certificate against `servername`, or against `host` where the URL names an IP address. */
  #tlsOptions(url: URL): { host: string; servername?: string; secureContext?: SecureContext } {
    const { host } = addressOf(url);
    return { host, servername: isIP(host) ? undefined : host, secureContext: this.#options.secureContext };
  }

  /**
   * Checks a host before its request goes to the proxy. The proxy may pick any of the host's addresses, so all must be
   * permitted. A name that cannot be resolved here is left to the proxy.
   */
  async #checkForProxy(host: string): Promise<void> {
    const permitted = await this.#permittedHosts.getOrLoad(host, async () => {
      const known = addressesOf(host).catch(() => []);
      return (await Promise.race([known, sleep(LOOK_UP_PATIENCE_MS, [], { ref: false })])).every(this.#options.permits);
    });
    if (!permitted) throw privateAddress(host);
  }
}

async function openTunnel(socket: Socket, url: URL, proxy: ForwardProxy): Promise<void> {
  const path = `${url.hostname}:${addressOf(url).port}`;
  const headers = { host: path, connection: 'keep-alive', ...proxy.headers };
  const asking = request({ createConnection: () => socket, method: 'CONNECT', path, headers }).end();
  const [{ statusCode }] = await once(asking, 'connect');
  if (statusCode !== 200) throw new Error(`the proxy answered ${statusCode} when asked for a tunnel`);
}
