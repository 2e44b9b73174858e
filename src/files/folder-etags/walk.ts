import { createHash } from 'node:crypto';
import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { findFolders } from '../../db/changes/queries.ts';
import type { Database } from '../../db/database.ts';
import { SidecarError } from '../../lib/errors.ts';
import { type Finding, recordFindings } from './findings.ts';
import { type Lister, type Listing, readListing, withoutWeakness } from './listing.ts';
import { folderKey } from './rows.ts';

export const MAX_WALK_DEPTH = 64;
export const MAX_WALK_FOLDERS = 500_000;
export const MAX_LISTING_MS = 600_000;
/** A generated tree can look the same on a few levels. A loop looks the same on all of them. */
const MAX_LOOKALIKES = 3;
const FINDINGS_PER_COMMIT = 200;
const COMMIT_AFTER_MS = 1000;

export interface WalkOptions {
  readonly db: Database;
  readonly store: Lister;
  readonly signal: AbortSignal;
  /** Called after each listing with the time that it took. The walk goes on when it resolves. */
  pace(busyMs: number): Promise<void>;
}

export interface WalkResult {
  folders: number;
  entries: number;
  /** Folders that were not entered: unreadable, too deep, too many, or part of a loop. */
  skipped: number;
}

/** WebDAV shows no inodes, so a symbolic link to a folder above is known by having all the same entries. */
function looksOf(folder: TreeEntry, { digest, subfolders }: Listing): string {
  const hash = createHash('sha1').update(`${digest}/${folder.modified}`);
  const facts = subfolders.map(({ name, modified, etag }) => `/${name}/${modified}/${withoutWeakness(etag)}`);
  for (const fact of facts.sort()) hash.update(fact);
  return hash.digest('base64');
}

/** Lists every folder at or below `root`, one at a time, and moves the stamps of those that changed. */
export async function walkTree(user: string, root: SafePath, options: WalkOptions): Promise<WalkResult> {
  const { db, store, signal, pace } = options;
  const result: WalkResult = { folders: 0, entries: 0, skipped: 0 };
  let findings: Finding[] = [];
  let firstFindingAt = 0;

  async function commit(): Promise<void> {
    const found = findings;
    findings = [];
    if (found.length > 0) await recordFindings(db, found);
  }

  async function list(path: SafePath): Promise<Listing | undefined> {
    const listing = new AbortController();
    const abort = (): void => listing.abort();
    const deadline = setTimeout(abort, MAX_LISTING_MS);
    signal.addEventListener('abort', abort);
    try {
      return await readListing(store, user, path, listing.signal);
    } catch (error) {
      // One unreadable folder must not hide the rest, but an outage ends the walk.
      if (path === root || signal.aborted || !(await store.stat(user, root))) throw error;
      return undefined;
    } finally {
      clearTimeout(deadline);
      signal.removeEventListener('abort', abort);
    }
  }

  async function visit(path: SafePath, folder: TreeEntry, above: readonly string[]): Promise<void> {
    signal.throwIfAborted();
    const startedAt = performance.now();
    const rows = await findFolders(db.sql, 'folder', [folderKey(path)]);
    const before = rows.find((row) => row.owner === user)?.digest ?? null;
    const listing = await list(path);
    result.folders++;
    if (listing && listing.digest !== before) {
      if (findings.push({ ...listing, before, modified: folder.modified }) === 1) firstFindingAt = performance.now();
    }
    if (findings.length >= FINDINGS_PER_COMMIT || performance.now() - firstFindingAt > COMMIT_AFTER_MS) await commit();
    await pace(performance.now() - startedAt);
    if (!listing) {
      result.skipped++;
      return;
    }
    result.entries += listing.entries;

    const looks = looksOf(folder, listing);
    // With one subfolder a loop cannot multiply, and the limit on depth ends it.
    const loops = listing.subfolders.length > 1 && above.filter((other) => other === looks).length >= MAX_LOOKALIKES;
    for (const subfolder of listing.subfolders) {
      if (loops || above.length >= MAX_WALK_DEPTH || result.folders >= MAX_WALK_FOLDERS) result.skipped++;
      else await visit(joinPaths(path, pathFromText(subfolder.name)), subfolder, [...above, looks]);
    }
  }

  const top = await store.stat(user, root);
  if (!top) throw new SidecarError(503, 'root_missing', 'The shared folder is not on the store.');
  try {
    if (top.isFolder) await visit(root, top, []);
  } finally {
    await commit();
  }
  return result;
}
