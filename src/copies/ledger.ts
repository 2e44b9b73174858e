import { deleteItems, insertItems, markFailed, markListed, type NewItem } from '../db/copies/items.ts';
import { updateJob } from '../db/copies/jobs.ts';
import type { CopyItemRow, CopyJobRow } from '../db/copies/tables.ts';
import type { Database, Sql } from '../db/database.ts';
import { SidecarError } from '../lib/errors.ts';
import { MAX_ENTRIES, MAX_PATH_BYTES } from './limits.ts';

const ROWS_PER_QUERY = 500;
const RATE_WINDOW_MS = 5_000;
const MAX_REASON_LENGTH = 300;

type Totals = Pick<CopyJobRow, 'entries' | 'filesTotal' | 'filesDone' | 'filesFailed' | 'bytesTotal' | 'bytesDone'>;

export function tooLarge(limit: string): SidecarError {
  return new SidecarError(413, 'copy_too_large', `The share has ${limit}, which is more than one copy takes.`);
}

function* batchesOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let start = 0; start < items.length; start += ROWS_PER_QUERY) yield items.slice(start, start + ROWS_PER_QUERY);
}

/** Collects what a running job has done, and saves it in batches: a commit for each file would cost more than the file. */
export class Ledger {
  readonly #db: Database;
  readonly #id: string;
  #totals: Totals;
  #found: NewItem[] = [];
  #listed: string[] = [];
  #done: { key: string; isFile: boolean; expected: number; bytes: number }[] = [];
  #failed: { item: CopyItemRow; reason: string }[] = [];
  #saving: Promise<void> = Promise.resolve();
  #pathBytes: number;
  #moving = 0;
  #moved = 0;
  readonly #samples = [{ at: performance.now(), moved: 0 }];

  /** `pathBytes` is what earlier runs of the job have left in the database. */
  constructor(db: Database, job: CopyJobRow, pathBytes: number) {
    const { entries, filesTotal, filesDone, filesFailed, bytesTotal, bytesDone } = job;
    this.#db = db;
    this.#id = job.id;
    this.#pathBytes = pathBytes;
    this.#totals = { entries, filesTotal, filesDone, filesFailed, bytesTotal, bytesDone };
  }

  get failures(): number {
    return this.#totals.filesFailed;
  }

  async found(item: NewItem): Promise<void> {
    if (this.#add(item) >= ROWS_PER_QUERY) await this.save();
  }

  /** A file that has failed without being tried. */
  refused(path: string, reason: string): void {
    this.#add({ path, state: 'failed', depth: 0, size: null, reason });
  }

  listed(item: CopyItemRow): void {
    this.#listed.push(item.key);
  }

  /** Counts bytes of a file that is under way. A negative number takes back those of one that has ended. */
  moving(bytes: number): void {
    this.#moving += bytes;
    this.#moved += Math.max(bytes, 0);
  }

  done(item: CopyItemRow, bytes = 0): void {
    this.#done.push({ key: item.key, isFile: item.state === 'file', expected: item.size ?? 0, bytes });
  }

  failed(item: CopyItemRow, reason: string): void {
    this.#failed.push({ item, reason: reason.slice(0, MAX_REASON_LENGTH) });
  }

  /** Throws if the job has ended meanwhile. After one failed save all fail, so nothing is saved out of order. */
  save(): Promise<void> {
    this.#saving = this.#saving.then(async () => {
      this.#totals = await this.#db.transaction(({ sql }) => this.#write(sql));
    });
    return this.#saving;
  }

  #add(item: NewItem): number {
    this.#pathBytes += Buffer.byteLength(item.path);
    return this.#found.push(item);
  }

  async #write(sql: Sql): Promise<Totals> {
    const [found, listed, done, failed] = [this.#found, this.#listed, this.#done, this.#failed];
    [this.#found, this.#listed, this.#done, this.#failed] = [[], [], [], []];
    const pace = { bytesMoving: this.#moving, bytesPerSecond: this.#rate() };
    // First, so that this row's lock orders the save with a cancellation.
    if (!(await updateJob(sql, this.#id, pace))) throw new SidecarError(409, 'copy_ended', 'The copy was cancelled.');

    const totals = { ...this.#totals };
    for (const batch of batchesOf(found)) {
      for (const { state, size } of await insertItems(sql, this.#id, batch)) {
        totals.entries += 1;
        totals.filesTotal += Number(state === 'file' || state === 'failed');
        totals.filesFailed += Number(state === 'failed');
        totals.bytesTotal += size ?? 0;
      }
    }
    if (totals.entries > MAX_ENTRIES) throw tooLarge(`over ${MAX_ENTRIES} files and folders`);
    if (this.#pathBytes > MAX_PATH_BYTES) throw tooLarge(`over ${MAX_PATH_BYTES} bytes of paths`);
    if (!Number.isSafeInteger(totals.bytesTotal)) throw tooLarge('over 8 PiB');

    for (const batch of batchesOf(listed)) await markListed(sql, this.#id, batch);
    for (const batch of batchesOf(done.map(({ key }) => key))) await deleteItems(sql, this.#id, batch);
    for (const { isFile, expected, bytes } of done) {
      totals.filesDone += Number(isFile);
      totals.bytesDone += bytes;
      totals.bytesTotal += bytes - expected;
    }
    for (const { item, reason } of failed) {
      await markFailed(sql, this.#id, item.key, reason);
      // A folder that failed counts as one file, so that the figures add up.
      totals.filesTotal += Number(item.state !== 'file');
      totals.filesFailed += 1;
      totals.bytesTotal -= item.size ?? 0;
    }
    await updateJob(sql, this.#id, done.length > 0 ? { ...totals, waitingSince: null } : totals);
    return totals;
  }

  #rate(): number {
    const now = { at: performance.now(), moved: this.#moved };
    while ((this.#samples[1]?.at ?? now.at) < now.at - RATE_WINDOW_MS) this.#samples.shift();
    const since = this.#samples[0] ?? now;
    this.#samples.push(now);
    return Math.round(((now.moved - since.moved) * 1000) / Math.max(now.at - since.at, 1));
  }
}
