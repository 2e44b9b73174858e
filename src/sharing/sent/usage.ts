import type { Database } from '../../db/database.ts';
import { markUsed } from '../../db/sharing/sent.ts';

const BATCH = 500;

/** When shares were last used: noted in memory for each request, and written now and then. */
export class Usage {
  readonly #recent = new Map<string, number>();

  note(id: string, now: number): void {
    this.#recent.set(id, now);
  }

  unwritten(id: string): number | undefined {
    return this.#recent.get(id);
  }

  /** Writes in batches, each with its latest time, so a stored time is right to within the interval between flushes. */
  async flush(db: Database): Promise<void> {
    const entries = [...this.#recent].sort(([, a], [, b]) => a - b);
    for (let start = 0; start < entries.length; start += BATCH) {
      const batch = entries.slice(start, start + BATCH);
      await markUsed(
        db.sql,
        batch.map(([id]) => id),
        Math.max(...batch.map(([, at]) => at)),
      );
      for (const [id, at] of batch) if (this.#recent.get(id) === at) this.#recent.delete(id);
    }
  }
}
