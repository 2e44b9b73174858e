import { Cache } from './cache.ts';

const MAX_KEYS = 5000;

export interface Rate {
  readonly burst: number;
  readonly everyMs: number;
}

/** A token bucket for each key. */
export class Allowance {
  readonly #rate: Rate;
  /** When each bucket will be full again. */
  readonly #fullAt: Cache<number>;

  constructor(rate: Rate) {
    this.#rate = rate;
    this.#fullAt = new Cache(MAX_KEYS, Math.ceil((rate.burst * rate.everyMs) / 1000));
  }

  take(key = ''): boolean {
    const now = Date.now();
    const fullAt = Math.max(this.#fullAt.get(key) ?? now, now) + this.#rate.everyMs;
    if (fullAt - now > this.#rate.burst * this.#rate.everyMs) return false;
    this.#fullAt.set(key, fullAt);
    return true;
  }

  reset(key?: string): void {
    this.#fullAt.drop(key);
  }
}
