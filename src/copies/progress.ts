import { inBatches, ROWS_PER_STATEMENT } from '../db/batches.ts';
import { deleteItems, insertItems, markItem, markListed, type NewItem } from '../db/copies/items.ts';
import { updateJob } from '../db/copies/jobs.ts';
import { type NewEntry, saveKnown } from '../db/copies/mirror-entries.ts';
import type { CopyItemRow, CopyJobRow } from '../db/copies/tables.ts';
import type { Database, Sql } from '../db/database.ts';
import { SidecarError } from '../lib/errors.ts';
import { MAX_ENTRIES, MAX_PATH_BYTES } from './limits.ts';

const RATE_WINDOW_MS = 5_000;
const MAX_REASON_LENGTH = 300;

// biome-ignore format: a table
export const NO_PROGRESS = {
  entries: 0, filesTotal: 0, filesDone: 0, filesFailed: 0, filesKept: 0, filesDeleted: 0, bytesTotal: 0, bytesDone: 0,
  listingFailed: 0,
};
type Totals = typeof NO_PROGRESS;

/** What became of an item. */
export interface Outcome {
  /** The size of the file, if it is now at the destination. */
  readonly bytes?: number;
  readonly deleted?: number;
  /** Why it failed, or why a file of the user's was kept. */
  readonly failed?: string;
  readonly kept?: string;
  /** The entry for a mirror to store, which its next run compares with. */
  readonly known?: NewEntry;
}

function totalsOf(job: CopyJobRow): Totals {
  return Object.fromEntries(Object.keys(NO_PROGRESS).map((name) => [name, job[name as keyof Totals]])) as Totals;
}

function count(
  totals: Totals,
  { state, size }: Pick<CopyItemRow, 'state' | 'size'>,
  { bytes, deleted = 0, failed, kept }: Outcome,
): void {
  totals.filesDone += Number(bytes !== undefined);
  totals.filesDeleted += deleted;
  totals.filesKept += Number(kept !== undefined);
  totals.bytesDone += bytes ?? 0;
  totals.bytesTotal += (bytes ?? 0) - (size ?? 0);
  if (failed === undefined) return;
  // A failed folder or removal counts as one more file, so that failures never exceed the total.
  totals.filesTotal += Number(state !== 'file');
  totals.filesFailed += 1;
  if (state === 'unlisted') totals.listingFailed = 1;
}

export function tooLarge(limit: string): SidecarError {
  return new SidecarError(413, 'copy_too_large', `The share has ${limit}, which is more than one copy takes.`);
}

/**
 * Collects a job's progress and saves it in batches, since a commit for each file would take longer than copying it.
 */
export class Progress {
  readonly #db: Database;
  readonly #job: CopyJobRow;
  #totals: Totals;
  readonly #found: NewItem[] = [];
  readonly #listed: string[] = [];
  readonly #outcomes: [CopyItemRow, Outcome][] = [];
  readonly #streamed: number[] = [];
  #hasEnded = false;
  #saving: Promise<void> = Promise.resolve();
  #pathBytes: number;
  #moving = 0;
  #moved = 0;
  readonly #samples = [{ at: performance.now(), moved: 0 }];

  /** `pathBytes` is the total length of the paths that the job has stored already. */
  constructor(db: Database, job: CopyJobRow, pathBytes: number) {
    this.#db = db;
    this.#job = job;
    this.#pathBytes = pathBytes;
    this.#totals = totalsOf(job);
  }

  /** The totals as they were last saved. */
  get totals(): Readonly<Totals> {
    return this.#totals;
  }

  async found(item: NewItem): Promise<void> {
    if (this.#add(item) >= ROWS_PER_STATEMENT) await this.save();
  }

  /** Records a file as failed without trying it. */
  refused(path: string, reason: string): void {
    this.#add({ path, state: 'failed', depth: 0, size: null, reason });
  }

  listed(item: CopyItemRow): void {
    this.#listed.push(item.key);
  }

  /** Adds to the bytes in transit. When a file ends, its bytes are subtracted again with a negative number. */
  moving(bytes: number): void {
    this.#moving += bytes;
    this.#moved += Math.max(bytes, 0);
  }

  /** Counts a file that "Copy to" or "Move to" has streamed. Those jobs do not list their files first. */
  streamed(bytes: number): void {
    this.#streamed.push(bytes);
    this.#moved += bytes;
  }

  finished(item: CopyItemRow, outcome: Outcome): void {
    this.#outcomes.push([item, outcome]);
  }

  /**
   * Throws if the job has ended meanwhile. Once a save has failed, all later ones fail, so that no batch is skipped.
   */
  async save(): Promise<void> {
    this.#saving = this.#saving.then(async () => {
      this.#totals = await this.#db.transaction(({ sql }) => this.#write(sql));
    });
    await this.#saving;
    if (this.#hasEnded) throw new SidecarError(409, 'copy_ended', 'The copy was cancelled.');
  }

  #add(item: NewItem): number {
    this.#pathBytes += Buffer.byteLength(item.path);
    return this.#found.push(item);
  }

  async #write(sql: Sql): Promise<Totals> {
    const [found, listed, outcomes] = [this.#found.splice(0), this.#listed.splice(0), this.#outcomes.splice(0)];
    const { id } = this.#job;
    const totals = { ...this.#totals };
    // Update the job's row first. Its lock makes this save and a cancellation run one after the other.
    const job = await updateJob(sql, this.#job, { bytesMoving: this.#moving, bytesPerSecond: this.#rate() });
    this.#hasEnded = job?.finishedAt !== null;
    if (!job) return totals;

    // A cancelled job gets no new items, but the files that it has finished are still counted below.
    if (!this.#hasEnded) await this.#addItems(sql, found, totals);
    for (const batch of inBatches(listed)) await markListed(sql, id, batch);
    const streamed = this.#streamed.splice(0);
    for (const bytes of streamed) count(totals, { state: 'file', size: null }, { bytes });
    totals.filesTotal += streamed.length;
    const done: string[] = [];
    for (const [item, outcome] of outcomes) {
      count(totals, item, outcome);
      const reason = (outcome.failed ?? outcome.kept)?.slice(0, MAX_REASON_LENGTH);
      if (reason === undefined) done.push(item.key);
      else await markItem(sql, item, outcome.failed ? 'failed' : 'kept', reason);
    }
    for (const batch of inBatches(done)) await deleteItems(sql, id, batch);
    for (const batch of inBatches(outcomes.flatMap(([, { known }]) => known ?? []))) await saveKnown(sql, id, batch);
    if (found.length + outcomes.length + streamed.length > 0)
      await updateJob(sql, this.#job, done.length > 0 ? { ...totals, waitingSince: null } : totals);
    return totals;
  }

  async #addItems(sql: Sql, items: readonly NewItem[], totals: Totals): Promise<void> {
    for (const batch of inBatches(items)) {
      for (const { state, size } of await insertItems(sql, this.#job.id, batch)) {
        totals.entries += 1;
        totals.filesTotal += Number(state === 'file' || state === 'failed');
        totals.filesFailed += Number(state === 'failed');
        totals.bytesTotal += size ?? 0;
      }
    }
    if (totals.entries > MAX_ENTRIES) throw tooLarge(`over ${MAX_ENTRIES} files and folders`);
    if (this.#pathBytes > MAX_PATH_BYTES) throw tooLarge(`over ${MAX_PATH_BYTES} bytes of paths`);
    if (!Number.isSafeInteger(totals.bytesTotal)) throw tooLarge('over 8 PiB');
  }

  #rate(): number {
    const now = { at: performance.now(), moved: this.#moved };
    while ((this.#samples[1]?.at ?? now.at) < now.at - RATE_WINDOW_MS) this.#samples.shift();
    const since = this.#samples[0] ?? now;
    this.#samples.push(now);
    return Math.round(((now.moved - since.moved) * 1000) / Math.max(now.at - since.at, 1));
  }
}
