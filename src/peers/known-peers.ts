import {
  deletePeer,
  findPeer,
  listPeers,
  peerMustSign,
  pruneUncalledPeers,
  pruneUnfamiliarPeers,
  saveContact,
  saveDiscovery,
  saveOutage,
} from '../db/peers/peers.ts';
import type { PeerRow } from '../db/peers/tables.ts';
import type { Runtime } from '../db/runtime.ts';
import { Cache } from '../lib/cache.ts';
import { chooseDialect } from '../ocm/dialects.ts';
import { type Discovery, publishesKey } from '../ocm/discovery.ts';
import type { Found } from './fetch-discovery.ts';
import type { Policy } from './policy.ts';
import type { PeerStatus } from './types.ts';

const TOPIC = 'peers';
/** The table is pruned to these sizes, because anyone can make us discover a server by naming it in a message. */
const MAX_UNCALLED_PEERS = 2000;
const MAX_UNFAMILIAR_PEERS = 2000;
const MAX_LISTED_PEERS = 2000;
const SAME_OUTCOME_SECONDS = 60;

/** What we know of peers across restarts and replicas. */
export class KnownPeers {
  readonly #runtime: Runtime;
  readonly #policy: Policy;
  readonly #lastOutcome = new Cache<string>(MAX_LISTED_PEERS, SAME_OUTCOME_SECONDS);

  constructor(runtime: Runtime, policy: Policy) {
    this.#runtime = runtime;
    this.#policy = policy;
  }

  /** Calls `listener` when a peer is forgotten on any replica. Without a `host`, it may have been any peer. */
  onForget(listener: (host: string | undefined) => void): void {
    this.#runtime.db.events.on(TOPIC, listener);
  }

  async find(host: string): Promise<(Found & { called: boolean }) | undefined> {
    const row = await findPeer(this.#runtime.db.sql, host);
    return row && { base: row.base, discovery: JSON.parse(row.discovery), called: row.called === 1 };
  }

  /** True once the host has published a key, so that nobody can impersonate it by leaving the signature out. */
  mustSign(host: string): Promise<boolean> {
    return peerMustSign(this.#runtime.db.sql, host);
  }

  async discovered(host: string, { base, discovery }: Found, { called = false, isNew = false }): Promise<void> {
    const { sql } = this.#runtime.db;
    const flags = { mustSign: Number(publishesKey(discovery)), called: Number(called) };
    await saveDiscovery(sql, { host, base, discovery: JSON.stringify(discovery), ...flags, lastContactAt: Date.now() });
    if (isNew && !called) await pruneUncalledPeers(sql, MAX_UNCALLED_PEERS);
    if (isNew) await pruneUnfamiliarPeers(sql, MAX_UNFAMILIAR_PEERS);
    this.#lastOutcome.drop(host);
  }

  answered(host: string, refusal?: string): Promise<void> {
    return this.#record(host, `answered ${refusal}`, () =>
      saveContact(this.#runtime.db.sql, host, Date.now(), refusal),
    );
  }

  failed(host: string, cause: string): Promise<void> {
    return this.#record(host, `failed ${cause}`, () => saveOutage(this.#runtime.db.sql, host, Date.now(), cause));
  }

  async status(host: string): Promise<PeerStatus | undefined> {
    const row = await findPeer(this.#runtime.db.sql, host);
    return row && this.#statusOf(row);
  }

  async list(): Promise<PeerStatus[]> {
    return (await listPeers(this.#runtime.db.sql, MAX_LISTED_PEERS)).map((row) => this.#statusOf(row));
  }

  async forget(host: string): Promise<boolean> {
    const known = await this.#runtime.db.transaction((tx) => {
      tx.announce(TOPIC, host);
      return deletePeer(tx.sql, host);
    });
    if (known) this.#runtime.audit('peer.forgotten', { peer: host });
    return known;
  }

  /** Saves a request's outcome, unless it repeats the last one. A failure is only logged, so the reply is not lost. */
  async #record(host: string, outcome: string, save: () => Promise<void>): Promise<void> {
    if (this.#lastOutcome.get(host) === outcome) return;
    this.#lastOutcome.set(host, outcome);
    await save().catch((error) =>
      this.#runtime.log.warn({ err: error, peer: host }, 'cannot record contact with a peer'),
    );
  }

  #statusOf(row: PeerRow): PeerStatus {
    const discovery: Discovery = JSON.parse(row.discovery);
    const dialect = chooseDialect(discovery, this.#policy.overrideFor(row.host));
    return {
      host: row.host,
      dialect: dialect.name,
      pinsLegacyKey: dialect.signature === 'cavage',
      provider: discovery.provider,
      mustSign: row.mustSign === 1,
      lastContactAt: row.lastContactAt,
      lastError: row.lastError ?? undefined,
      lastErrorAt: row.lastErrorAt ?? undefined,
      unreachableSince: row.unreachableSince ?? undefined,
    };
  }
}
