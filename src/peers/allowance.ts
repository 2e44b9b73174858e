import { Cache } from '../lib/cache.ts';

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
    const { burst, everyMs } = this.#rate;
    const capacity = burst * everyMs;
    const stored = Math.max((this.#fullAt.get(key) ?? now) - now, 0);
    // More than the capacity means that the clock has stepped back.
    const spent = (stored > capacity ? 0 : stored) + everyMs;
    if (spent > capacity) return false;
    this.#fullAt.set(key, now + spent);
    return true;
  }

  reset(key?: string): void {
    this.#fullAt.drop(key);
  }
}
