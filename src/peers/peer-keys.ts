import { type PublicKey, readJwks, readLegacyKey } from '../crypto/public-keys.ts';
import { Cache } from '../lib/cache.ts';
import type { Workers } from '../lib/workers/index.ts';
import type { Peer } from '../ocm/dialects.ts';
import { isJsonObject } from '../ocm/message.ts';
import type { PeerClient } from './client.ts';
import { badReply, tooManyLookUps, unreachable } from './errors.ts';
import type { KnownPeers } from './known-peers.ts';
import { RateLimiter } from './rate-limiter.ts';

const MAX_CACHED_SETS = 1000;
const SET_SECONDS = 600;
const JWKS_LIMITS = { maxBytes: 64 * 1024, deadlineMs: 10_000 };
const FETCHES_PER_HOST = { burst: 10, everyMs: 5000 };

/** Caches peers' public keys as parsed key objects, so that verifying a signature parses no key. */
export class PeerKeys {
  readonly #client: PeerClient;
  readonly #sets = new Cache<PublicKey[]>(MAX_CACHED_SETS, SET_SECONDS);
  readonly #legacy = new WeakMap<Peer, PublicKey[]>();
  readonly #fetches: RateLimiter;

  constructor(client: PeerClient, knownPeers: KnownPeers, workers: Workers) {
    this.#fetches = new RateLimiter(workers, 'fetches of keys', FETCHES_PER_HOST);
    this.#client = client;
    knownPeers.onForget((host) => {
      this.#sets.drop(host);
      this.#fetches.reset(host);
    });
  }

  legacy(peer: Peer): PublicKey[] {
    const keys = this.#legacy.get(peer) ?? readLegacyKey(peer.discovery.publicKey);
    this.#legacy.set(peer, keys);
    return keys;
  }

  cached(host: string): PublicKey[] | undefined {
    return this.#sets.get(host);
  }

  /** Reads the peer's JWK set now. */
  async fetch({ host, base, discovery }: Peer): Promise<PublicKey[]> {
    // Drafts from before `jwksUri` had the key set at a fixed path.
    const url = discovery.jwksUri ?? (discovery.capabilities.includes('http-sig') && `${base}/.well-known/jwks.json`);
    if (!url) return [];
    return this.#sets.refresh(host, async () => {
      if (!(await this.#fetches.take(host))) throw tooManyLookUps(host);
      const { status, json } = await this.#client.read(url, JWKS_LIMITS);
      if (status !== 200) throw unreachable(host, `its key set answers HTTP ${status}`);
      if (!isJsonObject(json) || !Array.isArray(json.keys)) throw badReply(host, 'its key set is not a JWK set');
      return readJwks(json.keys);
    });
  }
}
