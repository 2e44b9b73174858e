import type { Settings } from '../config/settings.ts';
import { readCavage } from '../crypto/cavage.ts';
import { faultOf, type PublicKey } from '../crypto/public-keys.ts';
import { findSignatureInput, readRfc9421 } from '../crypto/rfc9421.ts';
import { asSent, BadSignature, type IncomingMessage, type Signature, serverOfKeyId } from '../crypto/signature.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Workers } from '../lib/workers/index.ts';
import type { Server } from '../ocm/address.ts';
import type { Peer } from '../ocm/dialects.ts';
import { speaksAtLeast } from '../ocm/discovery.ts';
import type { Discoverer } from './discoverer.ts';
import { tooManyLookUps } from './errors.ts';
import type { PeerKeys } from './peer-keys.ts';
import { RateLimiter } from './rate-limiter.ts';

const REFETCHES_PER_HOST = { burst: 3, everyMs: 10_000 };
/** When the rate limit forbids another fetch, keys that were fetched this recently count as current. */
const JUST_FETCHED_SECONDS = 2;

export type Verdict =
  | { readonly outcome: 'verified'; readonly signature: Signature }
  | { readonly outcome: 'unsigned' }
  | { readonly outcome: 'invalid'; readonly reason: string }
  | { readonly outcome: 'wrong_signer'; readonly signer: string }
  | { readonly outcome: 'key_unavailable'; readonly cause: SidecarError };

/** Tells whether a request was signed with a key that a given server publishes. Cached keys need no database query. */
export class Verifier {
  readonly #settings: Settings;
  readonly #discoverer: Discoverer;
  readonly #keys: PeerKeys;
  readonly #refetches: RateLimiter;
  readonly #justFetched = new Cache<PublicKey[]>(1000, JUST_FETCHED_SECONDS);

  constructor(settings: Settings, discoverer: Discoverer, keys: PeerKeys, workers: Workers) {
    this.#refetches = new RateLimiter(workers, 'repeated fetches of keys', REFETCHES_PER_HOST);
    this.#settings = settings;
    this.#discoverer = discoverer;
    this.#keys = keys;
  }

  async verify(request: IncomingMessage, server: Server): Promise<Verdict> {
    try {
      const signature = await this.#read(request, server);
      return signature ? await this.#check(signature, server) : { outcome: 'unsigned' };
    } catch (error) {
      if (error instanceof BadSignature) return { outcome: 'invalid', reason: error.message };
      if (error instanceof SidecarError) return { outcome: 'key_unavailable', cause: error };
      throw error;
    }
  }

  async #read(request: IncomingMessage, server: Server): Promise<Signature | undefined> {
    if (request.headers.signature === undefined && request.headers['signature-input'] === undefined) return undefined;
    const { publicUrl } = this.#settings.current;
    const message = asSent(request, publicUrl);
    if (message.headers['signature-input'] === undefined) return readCavage(message);
    const input = findSignatureInput(message);
    if (!input) return undefined;
    // A peer of API version 1.4 or later tags its signature, so an untagged one was added by someone else, such as a proxy.
    if (!input.tagged && speaksAtLeast((await this.#discoverer.recall(server, { anonymous: true })).discovery, 4))
      return undefined;
    return readRfc9421(message, input, publicUrl);
  }

  async #check(signature: Signature, server: Server): Promise<Verdict> {
    const peer = await this.#discoverer.recall(server, { anonymous: true });
    const cached = signature.scheme === 'cavage' ? this.#keys.legacy(peer) : this.#keys.cached(peer.host);
    const keys = cached ?? (await this.#keys.fetch(peer));
    const verdict = await judge(signature, keys, peer.host);
    if (verdict.outcome === 'verified' || (!cached && keys.length > 0)) return verdict;

    // The peer may have replaced its key, perhaps under the same id, so fetch its keys again.
    try {
      return await judge(signature, await this.#refetch(signature, peer), peer.host);
    } catch (error) {
      if (error instanceof SidecarError && keyFor(signature, keys, peer.host)) return verdict;
      throw error;
    }
  }

  async #refetch({ scheme }: Signature, stale: Peer): Promise<PublicKey[]> {
    const key = `${scheme} ${stale.host}`;
    const recent = this.#justFetched.get(key);
    return this.#justFetched
      .refresh(key, async () => {
        if (!(await this.#refetches.take(stale.host))) throw tooManyLookUps(stale.host);
        if (scheme === 'cavage') return this.#keys.legacy(await this.#discoverer.discover(stale, AFRESH));
        return this.#keys.fetch(stale.discovery.jwksUri ? stale : await this.#discoverer.discover(stale, AFRESH));
      })
      .catch((error) => {
        if (recent && error instanceof SidecarError && error.code === 'too_many_look_ups') return recent;
        throw error;
      });
  }
}

const AFRESH = { anonymous: true, afresh: true };

async function judge(signature: Signature, keys: readonly PublicKey[], host: string): Promise<Verdict> {
  const key = keyFor(signature, keys, host);
  if (key) {
    const reason = await faultOf(signature, key);
    return reason === undefined ? { outcome: 'verified', signature } : { outcome: 'invalid', reason };
  }
  const signer = serverOfKeyId(signature.keyId)?.host ?? host;
  if (signer !== host) return { outcome: 'wrong_signer', signer };
  return { outcome: 'invalid', reason: `${host} publishes no usable key of that name` };
}

/** Finds the key that a signature names. A key that was published without an id matches any key id of its host. */
function keyFor({ keyId }: Signature, keys: readonly PublicKey[], host: string): PublicKey | undefined {
  return keys.find((key) =>
    key.keyId === undefined ? (serverOfKeyId(keyId)?.host ?? host) === host : key.keyId === keyId,
  );
}
