import { preconditionFailed } from '../dav/conditions.ts';
import { joinPaths, pathFromText, type SafePath, slicePath } from '../dav/path.ts';
import { inBatches } from '../db/batches.ts';
import {
  distrustFolders,
  findKnown,
  finishFolders,
  type KnownEntry,
  knownMembers,
} from '../db/copies/mirror-entries.ts';
import type { CopyItemRow } from '../db/copies/tables.ts';
import type { Entry, WriteOptions } from '../files/file-system.ts';
import { codeOf } from '../lib/errors.ts';
import { folderKeyOf } from '../sharing/inbox/entries.ts';
import { copyFile, isIdentical } from './copy-file.ts';
import { removeGone } from './mirror-removals.ts';
import type { Outcome } from './progress.ts';
import { detailsOf, eachItem, itemsIn, memberPath, type Run, targetOf } from './run.ts';
import { ensureDestination, itemFor, listShare, sendersMembers } from './transfer.ts';

/** Leaves room for the suffix within the 255 bytes that file systems allow. */
const MAX_STEM_BYTES = 200;

function versionOf(size: number | null | undefined, { etag, modified }: Pick<Entry, 'etag' | 'modified'>): string {
  return `${etag} ${size ?? ''} ${modified}`;
}

/** Returns a name like `report (conflict 2031-05-31 170000).txt`. It has no colon, since Windows forbids that. */
function conflictNameFor(name: string): string {
  const [, stem = name, extension = ''] = /^(.+)(\.\w{1,12})$/.exec(name) ?? [];
  const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(MAX_STEM_BYTES));
  const time = new Date().toISOString().slice(0, 19).replace('T', ' ').replaceAll(':', '');
  return `${stem.slice(0, read)} (conflict ${time})${extension}`;
}

/** One run of a mirror. It replaces and deletes only what it wrote itself, and keeps whatever the user has changed. */
class Mirror {
  readonly #run: Run;
  readonly #etagsCoverTree: boolean;
  /**
   * The folders that this run has made. Files go into them without a check first, since a taken name fails the write.
   */
  readonly #newFolders = new Set<string>();
  /** The conflict notes by path, so that a retry still reports a rename that the first attempt made. */
  readonly #keptAs = new Map<string, string>();

  constructor(run: Run, etagsCoverTree: boolean) {
    this.#run = run;
    this.#etagsCoverTree = etagsCoverTree;
  }

  isCurrent(known: KnownEntry | undefined, entry: Entry): boolean {
    if (!known || known.isFolder !== Number(entry.isFolder)) return false;
    if (!entry.isFolder) return known.version === versionOf(entry.size, entry);
    return this.#etagsCoverTree && known.unfinishedRun === null && known.version === entry.etag;
  }

  async list(folder: CopyItemRow): Promise<void> {
    const { db, job, home, progress } = this.#run;
    let rows = await knownMembers(db.sql, job.id, folder.path);
    // If the local folder is missing, ignore what earlier runs fetched, so that all of it is fetched again.
    if (rows.length > 0 && !(await home.stat(targetOf(this.#run, folder.path), { isFolder: true }))?.isFolder)
      rows = [];
    const known = new Map(rows.map((row) => [row.name, row]));
    const unseen = new Set(rows);
    const newNames = new Set<string>();

    for await (const entry of sendersMembers(this.#run, folder)) {
      const row = known.get(entry.name);
      if (row?.isFolder === Number(entry.isFolder)) unseen.delete(row);
      else if (rows.length > 0) newNames.add(folderKeyOf(entry.name));
      if (this.isCurrent(row, entry)) continue;
      const path = memberPath(folder.path, entry.name);
      await progress.found(itemFor(path, folder.depth + 1, entry, row?.localEtag ?? undefined));
    }
    for (const { name } of job.deletes ? unseen : []) {
      // A `displaced` entry is removed first, because a new one needs its name, perhaps in another case.
      const state = newNames.has(folderKeyOf(name)) ? 'displaced' : 'gone';
      // The trailing slash keeps this item distinct from a new item with the same name.
      await progress.found({ path: `${memberPath(folder.path, name)}/`, state, depth: 0, size: null });
    }
  }

  async makeFolder(item: CopyItemRow): Promise<Outcome> {
    const { home, job } = this.#run;
    const { path } = item;
    const target = targetOf(this.#run, path);
    const present = await home.stat(target, { isFolder: true });
    if (present && !present.isFolder) await this.#keepBeside(path, target);
    if (!present?.isFolder) await home.makeFolder(target).then(() => this.#newFolders.add(path));
    const version = detailsOf(item).etag ?? null;
    return {
      kept: this.#keptAs.get(path),
      known: { path, isFolder: 1, version, localEtag: null, unfinishedRun: job.runAt },
    };
  }

  async fetch(item: CopyItemRow): Promise<Outcome> {
    const isInNewFolder = this.#newFolders.has(item.path.slice(0, item.path.lastIndexOf('/')));
    const look = (): Promise<Entry | undefined> => this.#run.home.stat(targetOf(this.#run, item.path));
    if (!isInNewFolder) return this.#fetchOver(item, await look());
    return this.#fetchOver(item, undefined).catch(async (error: unknown) => {
      if (codeOf(error) !== 'precondition_failed') throw error;
      return this.#fetchOver(item, await look());
    });
  }

  async #fetchOver(item: CopyItemRow, present: Entry | undefined): Promise<Outcome> {
    const { home, job } = this.#run;
    const { path } = item;
    const details = detailsOf(item);
    const target = targetOf(this.#run, path);
    const fetched = (bytes: number | undefined, localEtag: string | undefined): Outcome => ({
      bytes,
      kept: this.#keptAs.get(path),
      known: {
        path,
        isFolder: 0,
        version: versionOf(item.size, details),
        localEtag: localEtag ?? null,
        unfinishedRun: null,
      },
    });

    let options: WriteOptions = { overwrite: false };
    const isOurs = details.localEtag === undefined ? job.overwrite === 1 : details.localEtag === present?.etag;
    if (present && !present.isFolder && isOurs) {
      const beforeCommit = async (current: Entry | undefined): Promise<void> => {
        if (current && current.etag !== present.etag) throw preconditionFailed('If-Match');
      };
      options = { overwrite: true, conditional: true, beforeCommit };
    } else if (present) {
      if (await isIdentical(this.#run, item, present)) return fetched(present.size, present.etag);
      await this.#keepBeside(path, target);
    }
    const { bytes, etag } = await copyFile(this.#run, item, options);
    return fetched(bytes, etag ?? (await home.stat(target))?.etag);
  }

  async #keepBeside(path: string, target: SafePath): Promise<void> {
    const name = conflictNameFor(target.at(-1) ?? '');
    await this.#run.home.move(target, joinPaths(slicePath(target, 0, -1), pathFromText(name)), { overwrite: false });
    this.#keptAs.set(path, `Yours differed from the sender's, and is now "${name}".`);
  }
}

/** Marks the listed folders as complete, so that later runs can skip them, except those in which something failed. */
async function finish(run: Run): Promise<void> {
  const { db, job } = run;
  const holders = new Set<string>();
  for await (const { path } of itemsIn(run, 'failed')) {
    holders.add('/');
    for (let end = path.indexOf('/', 1); end > 0; end = path.indexOf('/', end + 1)) holders.add(path.slice(0, end));
  }
  for (const paths of inBatches([...holders])) await distrustFolders(db.sql, job.id, paths);
  await finishFolders(db.sql, job.id, job.runAt);
}

/** Fetches what has changed since the last run. */
export async function runMirror(run: Run, root: Entry, etagsCoverTree: boolean): Promise<void> {
  const { db, job, home, destination, progress } = run;
  const mirror = new Mirror(run, etagsCoverTree);
  const isUnchanged = job.entries === 0 && mirror.isCurrent(await findKnown(db.sql, job.id, '/'), root);
  if (isUnchanged && (await home.stat(destination, { isFolder: true }))?.isFolder) return;

  await listShare(run, root, (folder) => mirror.list(folder));
  await ensureDestination(run);
  await eachItem(run, 'displaced', (item) => removeGone(run, item));
  await eachItem(run, 'folder', (item) => mirror.makeFolder(item));
  await eachItem(run, 'file', (item) => mirror.fetch(item));
  await eachItem(run, 'gone', (item) => removeGone(run, item));
  if (!progress.totals.listingFailed) await finish(run);
}
