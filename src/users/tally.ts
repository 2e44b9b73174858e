import { BoundedMap } from '../lib/bounded-map.ts';

export const WINDOW_MS = 15 * 60_000;
export const MAX_TALLIES = 20_000;

/** The wrong secrets seen under one key in one window, by fingerprint, with how often each came. */
export interface Tally {
  readonly endsAt: number;
  readonly wrong: Map<number, number>;
}

/** Counts different wrong secrets. A client that keeps sending one stale secret is not guessing. */
export class Tallies {
  readonly limit: number;
  readonly #tallies = new BoundedMap<string, Tally>(MAX_TALLIES);

  constructor(limit: number) {
    this.limit = limit;
  }

  get(key: string): Tally | undefined {
    const tally = this.#tallies.get(key);
    return tally && tally.endsAt > Date.now() ? tally : undefined;
  }

  count(key: string): number {
    return this.get(key)?.wrong.size ?? 0;
  }

  /** Returns whether this one reached the limit. */
  add(key: string, fingerprint: number): boolean {
    const tally = this.get(key) ?? { endsAt: Date.now() + WINDOW_MS, wrong: new Map<number, number>() };
    this.#tallies.set(key, tally);
    const times = tally.wrong.get(fingerprint) ?? 0;
    if (times === 0 && tally.wrong.size >= this.limit) return false;
    tally.wrong.set(fingerprint, times + 1);
    return times === 0 && tally.wrong.size === this.limit;
  }
}
