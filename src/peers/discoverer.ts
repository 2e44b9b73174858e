import type { Settings } from '../config/settings.ts';
import { Cache } from '../lib/cache.ts';
import { codeOf, messageOf } from '../lib/errors.ts';
import type { Workers } from '../lib/workers/index.ts';
import type { Server } from '../ocm/address.ts';
import { chooseDialect, type Peer } from '../ocm/dialects.ts';
import type { PeerClient } from './client.ts';
import { notOcm, tooManyLookUps } from './errors.ts';
import { type Found, fetchDiscovery } from './fetch-discovery.ts';
import type { KnownPeers } from './known-peers.ts';
import type { Policy } from './policy.ts';
import { RateLimiter } from './rate-limiter.ts';

const MAX_CACHED_PEERS = 1000;
const FRESH_SECONDS = 300;
/** While a peer is down, its stored discovery is used for this long before we try to reach it again. */
const FALLBACK_SECONDS = 30;
const ANONYMOUS_PER_HOST = { burst: 10, everyMs: 5000 };
const ANONYMOUS_IN_ALL = { burst: 120, everyMs: 500 };
const MAX_ANONYMOUS_AT_ONCE = 64;

const FALLS_BACK = new Set<unknown>(['peer_unreachable', 'peer_not_ocm', 'too_many_look_ups']);

interface Services {
  readonly settings: Settings;
  readonly workers: Workers;
  readonly client: PeerClient;
  readonly policy: Policy;
  readonly knownPeers: KnownPeers;
}

export interface LookUp {
  /** Someone who has not signed in chose the host, so the look-up is rate-limited. */
  readonly anonymous?: boolean;
  readonly afresh?: boolean;
}

/** Finds peers and chooses their dialect. */
export class Discoverer {
  readonly #services: Services;
  readonly #fresh = new Cache<Peer>(MAX_CACHED_PEERS, FRESH_SECONDS);
  readonly #fallbacks = new Cache<Peer>(MAX_CACHED_PEERS, FALLBACK_SECONDS);
  readonly #perHost: RateLimiter;
  readonly #inAll: RateLimiter;
  #anonymousRunning = 0;

  constructor(services: Services) {
    this.#services = services;
    this.#perHost = new RateLimiter(services.workers, 'look-ups of one host', ANONYMOUS_PER_HOST);
    this.#inAll = new RateLimiter(services.workers, 'look-ups of any host', ANONYMOUS_IN_ALL);
    services.settings.onChange(() => this.drop());
    services.knownPeers.onForget((host) => {
      this.drop(host);
      this.#perHost.reset(host);
    });
  }

  async discover(server: Server, { anonymous = false, afresh = false }: LookUp = {}): Promise<Peer> {
    this.#services.policy.check(server.host);
    const cached = afresh ? undefined : this.#fresh.get(server.host);
    // A user's look-up must not share the result of an anonymous one, which may be rate-limited or have a wrong path.
    const loadKey = `${server.base ?? server.host}${anonymous ? ' anonymous' : ''}`;
    return checkSubPath(
      cached ?? (await this.#fresh.refresh(server.host, () => this.#lookUp(server, anonymous), loadKey)),
      server,
    );
  }

  /** Like `discover`, but falls back to the stored discovery of a peer that is down. */
  async recall(server: Server, lookUp: LookUp = {}): Promise<Peer> {
    const { policy, knownPeers } = this.#services;
    policy.check(server.host);
    const cached = lookUp.afresh ? undefined : (this.#fresh.get(server.host) ?? this.#fallbacks.get(server.host));
    if (cached) return checkSubPath(cached, server);
    try {
      return await this.discover(server, lookUp);
    } catch (error) {
      const known = FALLS_BACK.has(codeOf(error)) && (await knownPeers.find(server.host));
      if (!known) throw error;
      const peer = this.#peerOf(server.host, known);
      this.#fallbacks.set(server.host, peer);
      return checkSubPath(peer, server);
    }
  }

  drop(host?: string): void {
    this.#fresh.drop(host);
    this.#fallbacks.drop(host);
  }

  async #lookUp({ host, base }: Server, anonymous: boolean): Promise<Peer> {
    const { settings, workers, client, knownPeers } = this.#services;
    if (anonymous && !(await this.#perHost.take(host))) throw tooManyLookUps(host);
    const known = await knownPeers.find(host);
    // Peers that we have called are exempt from the overall limit, so that a flood of made-up hosts cannot block them.
    const limited = anonymous && !known?.called;
    const isFull = (): boolean => this.#anonymousRunning >= MAX_ANONYMOUS_AT_ONCE / workers.count;
    // Checked twice, since other look-ups may start while the rate limiter answers.
    if (limited && (isFull() || !(await this.#inAll.take('')) || isFull())) throw tooManyLookUps(host);

    let found: Found;
    this.#anonymousRunning += Number(limited);
    try {
      found = await fetchDiscovery(
        client,
        host,
        known?.base ?? base ?? `https://${host}`,
        settings.current.peers.plainHttp,
      );
    } catch (error) {
      if (known) await knownPeers.failed(host, messageOf(error));
      throw error;
    } finally {
      this.#anonymousRunning -= Number(limited);
    }
    await knownPeers.discovered(host, found, { called: !anonymous, isNew: !known });
    return this.#peerOf(host, found);
  }

  #peerOf(host: string, { base, discovery }: Found): Peer {
    return { host, base, discovery, dialect: chooseDialect(discovery, this.#services.policy.overrideFor(host)) };
  }
}

/**
 * Refuses an address whose path is not where we found the host's server. We know one server for each host, so a share
 * for `bob@host/second` would otherwise reach the `bob` of the first one.
 */
function checkSubPath(peer: Peer, { host, base }: Server): Peer {
  const subPath = base?.replace(/^\w+:\/\/[^/]+/, '');
  if (!subPath) return peer;
  const foundAt = new URL(peer.base).pathname;
  // A server that lives below a path may publish its discovery at the host's root.
  if (foundAt === '/' ? new URL(peer.discovery.endPoint).pathname.startsWith(`${subPath}/`) : foundAt === subPath)
    return peer;
  const hint = `Leave the path out of the address. If the server has moved, run \`peer forget ${host}\`.`;
  throw notOcm(host + subPath, `the host's server is at ${peer.discovery.endPoint}`, hint);
}
