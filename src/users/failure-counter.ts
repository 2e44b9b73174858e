import { BoundedMap } from '../lib/bounded-map.ts';
import type { SteadyClock } from '../lib/jobs/clock.ts';

export const WINDOW_MS = 15 * 60_000;
export const MAX_COUNTED_KEYS = 20_000;

/** The wrong secrets seen under one key in one window: how often each came, by its fingerprint. */
export interface Failures {
  readonly endsAt: number;
  readonly wrong: Map<number, number>;
}

/** Counts different wrong secrets. A client that keeps sending one stale secret is not guessing. */
export class FailureCounter {
  readonly limit: number;
  readonly #clock: SteadyClock;
  readonly #byKey = new BoundedMap<string, Failures>(MAX_COUNTED_KEYS);

  constructor(limit: number, clock: SteadyClock) {
    this.limit = limit;
    this.#clock = clock;
  }

  get(key: string): Failures | undefined {
    const failures = this.#byKey.get(key);
    return failures && failures.endsAt > this.#clock.now() ? failures : undefined;
  }

  count(key: string): number {
    return this.get(key)?.wrong.size ?? 0;
  }

  /** Counts a failure, and returns whether it reached the limit. A key's first failure sets the end of its window. */
  add(key: string, fingerprint: number, endsAt: number): boolean {
    const failures = this.get(key) ?? { endsAt, wrong: new Map<number, number>() };
    this.#byKey.set(key, failures);
    const times = failures.wrong.get(fingerprint) ?? 0;
    if (times === 0 && failures.wrong.size >= this.limit) return false;
    failures.wrong.set(fingerprint, times + 1);
    return times === 0 && failures.wrong.size === this.limit;
  }
}
