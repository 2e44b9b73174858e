import { setTimeout as sleep } from 'node:timers/promises';
import { inBatches } from '../../db/batches.ts';
import type { Database } from '../../db/database.ts';
import { markUsed } from '../../db/sharing/sent.ts';
import type { Workers } from '../../lib/workers/index.ts';

/** The time of last use is only shown, so it is not worth a long wait for a worker that has frozen. */
const OTHERS_WAIT_MS = 500;

/** When shares were last used: noted in memory for each request, and written now and then. */
export class Usage {
  readonly #recent = new Map<string, number>();
  readonly #askOthers: (ids: readonly string[]) => Promise<number[][]>;

  constructor(workers: Workers) {
    this.#askOthers = workers.inOthers('last uses', (ids: readonly string[]) => this.#timesOf(ids));
  }

  note(id: string, now: number): void {
    this.#recent.set(id, now);
  }

  /** For each id, the latest use that any worker has noted and not yet written, or else zero. */
  async unwritten(ids: readonly string[]): Promise<number[]> {
    const others = await Promise.race([this.#askOthers(ids), sleep(OTHERS_WAIT_MS, [], { ref: false })]);
    return this.#timesOf(ids).map((own, index) => Math.max(own, ...others.map((times) => times[index] ?? 0)));
  }

  #timesOf(ids: readonly string[]): number[] {
    return ids.map((id) => this.#recent.get(id) ?? 0);
  }

  /** Writes in batches, each with its latest time, so a stored time is right to within the interval between flushes. */
  async flush(db: Database): Promise<void> {
    const entries = [...this.#recent].sort(([, a], [, b]) => a - b);
    for (const batch of inBatches(entries)) {
      await markUsed(
        db.sql,
        batch.map(([id]) => id),
        Math.max(...batch.map(([, at]) => at)),
      );
      for (const [id, at] of batch) if (this.#recent.get(id) === at) this.#recent.delete(id);
    }
  }
}
