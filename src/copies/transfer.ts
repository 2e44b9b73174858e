import { setTimeout as pause } from 'node:timers/promises';
import { joinPaths, pathFromText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import { itemsAfter, leastDepth } from '../db/copies/items.ts';
import { updateJob } from '../db/copies/jobs.ts';
import type { CopyItemRow, CopyJobRow } from '../db/copies/tables.ts';
import type { Database } from '../db/database.ts';
import type { FileSystem } from '../files/file-system.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import { printable } from '../lib/text-line.ts';
import { copyFile } from './copy-file.ts';
import { type Ledger, tooLarge } from './ledger.ts';
import { FILES_AT_ONCE, MAX_DEPTH, MAX_FILE_PAUSE_MS, TRIES_PER_FILE } from './limits.ts';

export interface TransferOptions {
  readonly db: Database;
  readonly job: CopyJobRow;
  readonly ledger: Ledger;
  /** A folder. */
  readonly source: FileSystem;
  readonly home: FileSystem;
  /** Aborted with whatever ends the run, also from here. */
  readonly run: AbortController;
}

const PAGE = 500;
const MAX_SHOWN_NAME = 255;
const UNSAFE_NAME =
  'Its path is too long, or holds "..", a slash, a backslash, a control character or bytes that are not UTF-8.';

/** No real path has a backslash or two slashes in a row, so this one cannot take the place of a file that can be copied. */
function unsafePathIn(parent: string, name: string): string {
  const shown = printable(name.slice(0, MAX_SHOWN_NAME));
  return `${parent}${shown.includes('\\') ? '/' : '//'}${shown}`;
}

export function mayPass(error: unknown): boolean {
  if (!(error instanceof SidecarError)) return true;
  return error.status >= 500 ? error.status !== 507 && error.status !== 501 : [408, 423, 429].includes(error.status);
}

export function reasonOf(error: unknown): string {
  return error instanceof SidecarError ? error.message : 'The transfer broke off.';
}

/** Lists the whole share, so that an endless one writes nothing; then makes the folders; then copies the files. */
export async function transfer({ db, job, ledger, source, home, run }: TransferOptions): Promise<void> {
  const { signal } = run;
  const destination = pathFromText(job.destination);
  const targetOf = (item: CopyItemRow): SafePath => joinPaths(destination, pathFromText(item.path));
  let checking: Promise<void> | undefined;

  if (!job.listed) {
    await ledger.found({ path: '/', state: 'unlisted', depth: 0, size: null });
    await eachItem('unlisted', list);
    await updateJob(db.sql, job.id, { listed: 1 });
  }
  for (let depth = 1; depth <= destination.length; depth++) await ensureFolder(slicePath(destination, 0, depth));
  await eachItem('folder', async (item) => {
    if (item.depth > 0) await ensureFolder(targetOf(item));
    ledger.done(item);
  });
  await eachItem('file', copy);

  async function list(folder: CopyItemRow): Promise<void> {
    if (folder.depth > MAX_DEPTH) return run.abort(tooLarge(`folders more than ${MAX_DEPTH} deep`));
    const parent = folder.depth === 0 ? '' : folder.path;
    const onUnsafe = (name: string): void => ledger.refused(unsafePathIn(parent, name), UNSAFE_NAME);
    for await (const { name, isFolder, size } of membersOf(source, pathFromText(folder.path), {
      cancel: signal,
      onUnsafe,
    })) {
      const path = `${parent}/${name}`;
      await ledger.found(
        isFolder
          ? { path, state: 'unlisted', depth: folder.depth + 1, size: null }
          : { path, state: 'file', depth: 0, size: size ?? null },
      );
    }
    ledger.listed(folder);
  }

  async function ensureFolder(path: SafePath): Promise<void> {
    const present = await home.stat(path);
    if (!present) await home.makeFolder(path);
    else if (!present.isFolder)
      throw new SidecarError(409, 'not_a_folder', `The file "${present.name}" is in the way.`);
  }

  async function copy(item: CopyItemRow): Promise<void> {
    let counted = 0;
    const onBytes = (bytes: number): void => {
      counted += bytes;
      ledger.moving(bytes);
    };
    const file = { from: pathFromText(item.path), to: targetOf(item), size: item.size ?? undefined };
    try {
      ledger.done(item, await copyFile({ ...file, source, home, overwrite: job.overwrite === 1, signal, onBytes }));
    } finally {
      ledger.moving(-counted);
    }
  }

  /** Works through the items in `state`, several at a time, and finishes each depth before the next. */
  async function eachItem(state: CopyItemRow['state'], work: (item: CopyItemRow) => Promise<void>): Promise<void> {
    for (;;) {
      await ledger.save();
      signal.throwIfAborted();
      const depth = await leastDepth(db.sql, job.id, state);
      if (depth === undefined) return;
      const items = itemsAt(state, depth);
      const lane = async (): Promise<void> => {
        for await (const item of items) await attempt(item, work);
      };
      await Promise.all(Array.from({ length: FILES_AT_ONCE }, () => lane().catch((error) => run.abort(error))));
    }
  }

  async function* itemsAt(state: CopyItemRow['state'], depth: number): AsyncGenerator<CopyItemRow> {
    for (let key: string | undefined = ''; key !== undefined; ) {
      const page: CopyItemRow[] = await itemsAfter(db.sql, { jobId: job.id, state, depth, key }, PAGE);
      yield* page;
      key = page.at(-1)?.key;
    }
  }

  /** A failure is the item's own only if both ends still answer. Otherwise it is the job's. */
  async function attempt(item: CopyItemRow, work: (item: CopyItemRow) => Promise<void>): Promise<void> {
    for (let tries = 1; ; tries++) {
      signal.throwIfAborted();
      try {
        return await work(item);
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof SidecarError && error.code.startsWith('copy_')) throw error;
        if (!(error instanceof SidecarError && error.code === 'exists')) await checkBothEnds();
        if (tries === TRIES_PER_FILE || !mayPass(error)) return ledger.failed(item, reasonOf(error));
        const asked = error instanceof SidecarError ? (error.details.retryAfterSeconds ?? 0) * 1000 : 0;
        await pause(Math.max(100 * tries ** 2, Math.min(asked, MAX_FILE_PAUSE_MS)), undefined, { signal });
      }
    }
  }

  function checkBothEnds(): Promise<void> {
    checking ??= Promise.all([source.stat(ROOT, { cancel: signal }), home.stat(ROOT)])
      .then(([root]) => {
        if (!root) throw shareGone();
      })
      .finally(() => {
        checking = undefined;
      });
    return checking;
  }
}

export function shareGone(): SidecarError {
  return new SidecarError(404, 'share_gone', 'The share is no longer on its server.');
}
