import { setTimeout as sleep } from 'node:timers/promises';
import type { SecureContext } from 'node:tls';
import { Agent, buildConnector, type Dispatcher, Pool, ProxyAgent } from 'undici';
import { Cache } from '../lib/cache.ts';
import { addressesOf, privateAddress } from './address-guard.ts';
import { CONNECT_TIMEOUT_MS, connectToAny } from './connect.ts';
import { type ForwardProxy, readProxy } from './proxy.ts';

const SILENCE_MS = 120_000;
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

/** Resolves the name once and connects to the addresses that were checked, which defeats DNS rebinding. */
function directConnector({ permits, secureContext }: OutboundOptions): buildConnector.connector {
  const secure = buildConnector({ secureContext, timeout: CONNECT_TIMEOUT_MS });
  return (target, callback) => {
    const https = target.protocol === 'https:';
    addressesOf(target.hostname)
      .then((addresses) => {
        const permitted = addresses.filter(permits);
        if (permitted.length === 0) throw privateAddress(target.hostname);
        return connectToAny(permitted, Number(target.port) || (https ? 443 : 80));
      })
      .then((socket) => (https ? secure({ ...target, httpSocket: socket }, callback) : callback(null, socket)))
      .catch((error: Error) => callback(error, null));
  };
}

/** The connections to servers other than the store: direct, or through the proxy. */
export class Outbound {
  readonly #options: OutboundOptions;
  readonly #direct: Agent;
  readonly #proxy: (ForwardProxy & { readonly agent: ProxyAgent }) | undefined;
  readonly #permittedHosts = new Cache<boolean>(MAX_CHECKED_HOSTS, CHECKED_SECONDS);

  constructor(options: OutboundOptions) {
    const timeouts = { headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS };
    const tls = { secureContext: options.secureContext, timeout: CONNECT_TIMEOUT_MS };
    const proxy = readProxy(options.proxy);
    this.#options = options;
    this.#direct = new Agent({ ...timeouts, connect: directConnector(options) });
    this.#proxy = proxy && {
      ...proxy,
      agent: new ProxyAgent({
        ...timeouts,
        uri: proxy.url,
        requestTls: tls,
        proxyTls: tls,
        // Send plain HTTP without a tunnel, because proxies commonly allow tunnels to port 443 only.
        proxyTunnel: false,
        clientFactory: (origin, settings) => new Pool(origin, { ...settings, headersTimeout: CONNECT_TIMEOUT_MS }),
      }),
    };
  }

  dispatcherFor(url: URL): Dispatcher | Promise<Dispatcher> {
    return this.#proxy?.carries(url) ? this.#checkForProxy(url, this.#proxy.agent) : this.#direct;
  }

  /** Lets running requests finish. */
  async close(): Promise<void> {
    await Promise.all([this.#direct.close(), this.#proxy?.agent.close()]);
  }

  async destroy(): Promise<void> {
    await Promise.all([this.#direct.destroy(), this.#proxy?.agent.destroy()]);
  }

  /**
   * Checks a host before its request goes to the proxy. The proxy may pick any of the host's addresses, so all must be
   * permitted. A name that cannot be resolved here is left to the proxy.
   */
  async #checkForProxy(url: URL, agent: Dispatcher): Promise<Dispatcher> {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const permitted = await this.#permittedHosts.getOrLoad(host, async () => {
      const known = addressesOf(host).catch(() => []);
      return (await Promise.race([known, sleep(LOOK_UP_PATIENCE_MS, [], { ref: false })])).every(this.#options.permits);
    });
    if (!permitted) throw privateAddress(host);
    return agent;
  }
}
