import { fold } from '../../dav/spelling.ts';
import type { Database } from '../../db/database.ts';
import type { Intent } from '../../files/safe-writes/intent.ts';
import { lockPaths } from '../../files/safe-writes/path-locks.ts';
import { notRecorded, tooManyChanges } from '../../files/safe-writes/writes.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';

const MAX_WAITING = 50;
/** After a failed write, shares stay open this many times as long as that write has paused them. */
const GAP_FACTOR = 4;
/** The shortest gap is long enough for a request that waits for its share to notice it. */
const GAP_MS = { min: 100, max: 30_000 };
/** A write that gets no answer pauses shares for two more minutes. A space allows that once in this time. */
const LONG_PAUSE_INTERVAL_MS = 3_600_000;

export interface Admission extends Pick<Intent, 'pauses'> {
  /** Call this once the write is settled. `status` is undefined if the store did not answer. */
  end(status: number | undefined): void;
}

/**
 * A Digest login, a token or a cookie can only be checked by sending its request. A write with one pauses the shares
 * that it affects, since it may be genuine. So that a forged one cannot keep them paused, such writes to a space go one
 * at a time, and each that fails is followed by a gap.
 */
export class UncheckedWrites {
  readonly #db: Database;
  readonly #unansweredAt = new BoundedMap<string, number>(10_000);
  #waiting = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Waits until a write to these spaces may be sent. */
  async admit(spaces: readonly string[]): Promise<Admission> {
    if (this.#waiting >= MAX_WAITING) throw tooManyChanges();
    const names = spaces.map((space) => `unchecked:${fold(space)}`);
    this.#waiting++;
    const release = await lockPaths(this.#db, names)
      .catch(notRecorded)
      .finally(() => this.#waiting--);
    const began = performance.now();
    const hadLongPause = (name: string): boolean =>
      began - (this.#unansweredAt.get(name) ?? Number.NEGATIVE_INFINITY) < LONG_PAUSE_INTERVAL_MS;
    return {
      pauses: names.some(hadLongPause) ? 'until answered' : undefined,
      end: (status) => {
        if (status === 201 || status === 204) return release();
        const now = performance.now();
        if (status === undefined) for (const name of names) this.#unansweredAt.set(name, now);
        setTimeout(release, Math.min(Math.max(GAP_FACTOR * (now - began), GAP_MS.min), GAP_MS.max)).unref();
      },
    };
  }
}
