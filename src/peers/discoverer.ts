import type { Settings } from '../config/settings.ts';
import { Cache } from '../lib/cache.ts';
import { codeOf, messageOf } from '../lib/errors.ts';
import type { Server } from '../ocm/address.ts';
import { chooseDialect, type Peer } from '../ocm/dialects.ts';
import { Allowance } from './allowance.ts';
import type { PeerClient } from './client.ts';
import { notOcm, tooManyLookUps } from './errors.ts';
import { type Found, fetchDiscovery } from './fetch-discovery.ts';
import type { PeerMemory } from './memory.ts';
import type { Policy } from './policy.ts';

const MAX_CACHED_PEERS = 1000;
const FRESH_SECONDS = 300;
/** While a peer is down, how long its remembered document serves before we wait for it again. */
const STAND_IN_SECONDS = 30;
const STRANGERS_PER_HOST = { burst: 10, everyMs: 5000 };
const STRANGERS_IN_ALL = { burst: 120, everyMs: 500 };
const MAX_STRANGERS_AT_ONCE = 64;

const WORTH_A_STAND_IN = new Set<unknown>(['peer_unreachable', 'peer_not_ocm', 'too_many_look_ups']);

export interface LookUp {
  /** Someone who has not signed in chose the host. */
  readonly stranger?: boolean;
  readonly afresh?: boolean;
}

/** Finds peers and chooses their dialect. */
export class Discoverer {
  readonly #services: { settings: Settings; client: PeerClient; policy: Policy; memory: PeerMemory };
  readonly #fresh = new Cache<Peer>(MAX_CACHED_PEERS, FRESH_SECONDS);
  readonly #standIns = new Cache<Peer>(MAX_CACHED_PEERS, STAND_IN_SECONDS);
  readonly #perHost = new Allowance(STRANGERS_PER_HOST);
  readonly #inAll = new Allowance(STRANGERS_IN_ALL);
  #strangersWaiting = 0;

  constructor(services: { settings: Settings; client: PeerClient; policy: Policy; memory: PeerMemory }) {
    this.#services = services;
    services.settings.onChange(() => this.drop());
    services.memory.onForget((host) => {
      this.drop(host);
      this.#perHost.reset(host);
    });
  }

  async discover(server: Server, { stranger = false, afresh = false }: LookUp = {}): Promise<Peer> {
    this.#services.policy.check(server.host);
    const cached = afresh ? undefined : this.#fresh.get(server.host);
    // A stranger's look-up may be refused, or have a wrong sub-path, so nobody else waits on it.
    const loadKey = `${server.base ?? server.host}${stranger ? ' for a stranger' : ''}`;
    return placed(
      cached ?? (await this.#fresh.refresh(server.host, () => this.#lookUp(server, stranger), loadKey)),
      server,
    );
  }

  /** For a peer that is down, gives what we last saw of it. */
  async recall(server: Server, lookUp: LookUp = {}): Promise<Peer> {
    const { policy, memory } = this.#services;
    policy.check(server.host);
    const cached = lookUp.afresh ? undefined : (this.#fresh.get(server.host) ?? this.#standIns.get(server.host));
    if (cached) return placed(cached, server);
    try {
      return await this.discover(server, lookUp);
    } catch (error) {
      const known = WORTH_A_STAND_IN.has(codeOf(error)) && (await memory.find(server.host));
      if (!known) throw error;
      const peer = this.#peerOf(server.host, known);
      this.#standIns.set(server.host, peer);
      return placed(peer, server);
    }
  }

  drop(host?: string): void {
    this.#fresh.drop(host);
    this.#standIns.drop(host);
  }

  async #lookUp({ host, base }: Server, stranger: boolean): Promise<Peer> {
    const { settings, client, memory } = this.#services;
    if (stranger && !this.#perHost.take(host)) throw tooManyLookUps(host);
    const known = await memory.find(host);
    // A flood of made-up hosts must not shut out the peers that we work with.
    const rationed = stranger && !known?.called;
    if (rationed && (this.#strangersWaiting >= MAX_STRANGERS_AT_ONCE || !this.#inAll.take()))
      throw tooManyLookUps(host);

    let found: Found;
    this.#strangersWaiting += Number(rationed);
    try {
      found = await fetchDiscovery(
        client,
        host,
        known?.base ?? base ?? `https://${host}`,
        settings.current.peers.plainHttp,
      );
    } catch (error) {
      if (known) await memory.failed(host, messageOf(error));
      throw error;
    } finally {
      this.#strangersWaiting -= Number(rationed);
    }
    await memory.discovered(host, found, { called: !stranger, isNew: !known });
    return this.#peerOf(host, found);
  }

  #peerOf(host: string, { base, discovery }: Found): Peer {
    return { host, base, discovery, dialect: chooseDialect(discovery, this.#services.policy.overrideFor(host)) };
  }
}

/** A host is one server to us. A share for a second one below it must not reach a namesake on the first. */
function placed(peer: Peer, { host, base }: Server): Peer {
  const subPath = base?.replace(/^\w+:\/\/[^/]+/, '');
  if (!subPath) return peer;
  const foundAt = new URL(peer.base).pathname;
  // The host's root may publish the document of a server that lives below a path.
  if (foundAt === '/' ? new URL(peer.discovery.endPoint).pathname.startsWith(`${subPath}/`) : foundAt === subPath)
    return peer;
  const hint = `Leave the path out of the address. If the server has moved, run \`peer forget ${host}\`.`;
  throw notOcm(host + subPath, `the host's server is at ${peer.discovery.endPoint}`, hint);
}
