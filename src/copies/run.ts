import { setTimeout as pause } from 'node:timers/promises';
import { joinPaths, pathFromText, ROOT, type SafePath } from '../dav/path.ts';
import { itemsAfter, leastDepth, type Sizes } from '../db/copies/items.ts';
import type { CopyItemRow, CopyJobRow } from '../db/copies/tables.ts';
import type { Database } from '../db/database.ts';
import type { FileSystem } from '../files/file-system.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';
import { FILES_AT_ONCE, MAX_FILE_PAUSE_MS, MAX_STORE_FAILURES, SMALL_FILES, TRIES_PER_FILE } from './limits.ts';
import type { Outcome, Progress } from './progress.ts';

/** One run of a copy or a mirror. */
export interface Run {
  readonly db: Database;
  readonly dataDir: string;
  readonly job: CopyJobRow;
  readonly progress: Progress;
  /** The share. Its root is always a folder. */
  readonly source: FileSystem;
  readonly home: FileSystem;
  /** The folder in `home` that stands for the root of `source`. */
  readonly destination: SafePath;
  /** Aborted with the error or cancellation that ends the run. */
  readonly controller: AbortController;
}

/** What a listing said of an item, beyond its size. */
export interface ItemDetails {
  readonly etag?: string;
  readonly modified?: number;
  /** Such as `sha1:0a4d…`. */
  readonly checksum?: string;
  /** For a mirror: the ETag that the local file had when the mirror last wrote it. */
  readonly localEtag?: string;
}

const PAGE = 500;

/** Whether one of this process's jobs is running more than `FILES_AT_ONCE` small files. */
let isWidened = false;

export function detailsOf({ details }: CopyItemRow): ItemDetails {
  return JSON.parse(details ?? '{}') as ItemDetails;
}

export function targetOf({ destination }: Run, path: string): SafePath {
  return joinPaths(destination, pathFromText(path));
}

export function memberPath(folder: string, name: string): string {
  return `${folder === '/' ? '' : folder}/${name}`;
}

/** Whether a failure may be temporary, and so is worth a retry. */
export function mayPass(error: unknown): boolean {
  if (!(error instanceof SidecarError)) return true;
  return error.status >= 500 ? error.status !== 507 && error.status !== 501 : [408, 423, 429].includes(error.status);
}

export function reasonOf(error: unknown): string {
  return error instanceof SidecarError ? error.message : 'The transfer broke off.';
}

export function shareGone(): SidecarError {
  return new SidecarError(404, 'share_gone', 'The share is no longer on its server.');
}

function homeFull(message: string): SidecarError {
  return new SidecarError(507, 'copy_store_full', `${message} Make room there, and copy again.`);
}

export async function* itemsIn(
  { db, job }: Run,
  state: CopyItemRow['state'],
  depth = 0,
  sizes?: Sizes,
): AsyncGenerator<CopyItemRow> {
  for (let key: string | undefined = ''; key !== undefined; ) {
    const page: CopyItemRow[] = await itemsAfter(db.sql, { jobId: job.id, states: [state], depth, key }, PAGE, sizes);
    yield* page;
    key = page.at(-1)?.key;
  }
}

/**
 * Works through the items in `state`, several at a time, and finishes each depth before the next. `work` gives no
 * outcome for an item that has further steps to go.
 */
export async function eachItem(
  run: Run,
  state: CopyItemRow['state'],
  work: (item: CopyItemRow) => Promise<Outcome | undefined>,
): Promise<void> {
  const { db, job, progress, source, home, controller } = run;
  const { signal } = controller;
  let checking: Promise<void> | undefined;
  let storeFailures = 0;
  let onSuccess = (): void => {};
  const firstSuccess = new Promise<void>((resolve) => (onSuccess = resolve));

  function requireBothEnds(): Promise<void> {
    checking ??= Promise.all([source.stat(ROOT, { cancel: signal }), home.stat(ROOT)])
      .then(([root]) => (root ? undefined : Promise.reject(shareGone())))
      .finally(() => {
        checking = undefined;
      });
    return checking;
  }

  /**
   * Tries one item, with retries. If the peer or the store is down altogether, the whole job fails instead of the item.
   */
  async function attempt(item: CopyItemRow): Promise<Outcome | undefined> {
    for (let tries = 1; ; tries++) {
      signal.throwIfAborted();
      try {
        const outcome = await work(item);
        storeFailures = 0;
        onSuccess();
        return outcome;
      } catch (error) {
        signal.throwIfAborted();
        const code = codeOf(error);
        if (code === 'store_full') throw homeFull('Your file server is full.');
        if (code?.startsWith('copy_')) throw error;
        await requireBothEnds();
        if (tries === TRIES_PER_FILE || !mayPass(error)) {
          if (code === 'store_unavailable' && ++storeFailures >= MAX_STORE_FAILURES)
            throw homeFull('Your file server refuses every file, so it is probably full.');
          return { failed: reasonOf(error) };
        }
        const asked = error instanceof SidecarError ? (error.details.retryAfterSeconds ?? 0) * 1000 : 0;
        await pause(Math.max(100 * tries ** 2, Math.min(asked, MAX_FILE_PAUSE_MS)), undefined, { signal });
      }
    }
  }

  async function workThrough(...queues: AsyncGenerator<CopyItemRow>[]): Promise<void> {
    try {
      for (const items of queues) {
        for await (const item of items) {
          const outcome = await attempt(item);
          if (outcome) progress.finished(item, outcome);
        }
      }
    } catch (error) {
      controller.abort(error);
    }
  }

  for (;;) {
    await progress.save();
    signal.throwIfAborted();
    const depth = await leastDepth(db.sql, job.id, state);
    if (depth === undefined) return;
    // Large files start first, so that the run does not end with one of them going on alone.
    const large = itemsIn(run, state, depth, { above: SMALL_FILES.maxBytes });
    const small = itemsIn(run, state, depth, { upTo: SMALL_FILES.maxBytes });
    const running = Array.from({ length: FILES_AT_ONCE }, () => workThrough(large, small));
    // More files start only once one has arrived, so that a store or peer in trouble gets no more requests.
    await Promise.race([firstSuccess, Promise.all(running)]);
    if (state === 'file' && !isWidened) {
      isWidened = true;
      await Promise.all(Array.from({ length: SMALL_FILES.atOnce - FILES_AT_ONCE }, () => workThrough(small)));
      isWidened = false;
    }
    await Promise.all(running);
  }
}
