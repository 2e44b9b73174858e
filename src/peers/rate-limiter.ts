import { TokenBucket } from 'limiter';
import { BoundedMap } from '../lib/bounded-map.ts';
import type { Workers } from '../lib/workers/index.ts';

const MAX_KEYS = 5000;

export interface Rate {
  readonly burst: number;
  readonly everyMs: number;
}

/** A token bucket for each key. A new bucket is full. */
export class RateLimiter {
  /** False if the key's bucket is empty. The leading worker keeps the buckets of all. */
  readonly take: (key: string) => boolean | Promise<boolean>;
  readonly #rate: Rate;
  readonly #buckets = new BoundedMap<string, TokenBucket>(MAX_KEYS);

  constructor(workers: Workers, name: string, rate: Rate) {
    this.take = workers.inLeader(name, (key: string) => this.#take(key));
    this.#rate = rate;
  }

  #take(key: string): boolean {
    let bucket = this.#buckets.get(key);
    if (!bucket) {
      bucket = new TokenBucket({ bucketSize: this.#rate.burst, tokensPerInterval: 1, interval: this.#rate.everyMs });
      bucket.content = this.#rate.burst;
      this.#buckets.set(key, bucket);
    }
    return bucket.tryRemoveTokens(1);
  }

  /** Without a key, refills every bucket. */
  reset(key?: string): void {
    if (key === undefined) this.#buckets.clear();
    else this.#buckets.delete(key);
  }
}
