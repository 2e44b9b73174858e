import { createHash } from 'node:crypto';
import type { Database } from '../../db/database.ts';
import { findFolders } from '../../db/folder-etags/queries.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Entry } from '../file-system.ts';
import { type Finding, recordedDigest, recordFindings } from './findings.ts';
import { type Lister, type Listing, readListing, withoutWeakness } from './listing.ts';
import { type Folder, folderKey, memberOf } from './rows.ts';

export const MAX_WALK_DEPTH = 64;
const MAX_WALK_FOLDERS = 500_000;
const MAX_LISTING_MS = 600_000;
/** A folder counts as a loop once it looks like this many above it, since a real tree can repeat on a few levels. */
const MAX_LOOKALIKES = 3;
const FINDINGS_PER_COMMIT = 200;
const COMMIT_AFTER_MS = 1000;

export interface WalkOptions {
  readonly db: Database;
  readonly files: Lister;
  /** Whether a folder below the root is the root of another walk, and so is left to that. */
  hasOwnWalk?(folder: Folder): boolean;
  readonly signal: AbortSignal;
  /** Called after each listing with the time that it took. The walk goes on when it resolves. */
  pace(busyMs: number): Promise<void>;
}

export interface WalkResult {
  folders: number;
  entries: number;
  /** Folders that were not entered: unreadable, too deep, too many, or part of a loop. */
  skipped: number;
  /** The folders whose listing differs from the recorded one. */
  readonly changed: Folder[];
  /** The folders whose listing was not recorded, since a write or another listing came in between. */
  readonly overtaken: Folder[];
  /** When anything in the tree last changed, as far as is known. */
  changedAt?: number;
}

/** A fingerprint of a folder. WebDAV shows no inodes, so a link to a folder above is recognised by its entries. */
function looksOf(folder: Entry, { digest, subfolders }: Listing): string {
  const hash = createHash('sha1').update(`${digest}/${folder.modified}`);
  const facts = subfolders.map(({ name, modified, etag }) => `/${name}/${modified}/${withoutWeakness(etag)}`);
  for (const fact of facts.sort()) hash.update(fact);
  return hash.digest('base64');
}

/**
 * Where something changed lately, more is likely to. Only a change alters this order, so each folder is still listed
 * about once in each period.
 */
async function latestChangedFirst({ sql }: Database, { folder, subfolders }: Listing): Promise<readonly Entry[]> {
  if (subfolders.length < 2) return subfolders;
  const rows = await findFolders(sql, 'parent', [folderKey(folder)]);
  const changedAt = new Map(rows.map(({ name, modified }) => [name, modified]));
  const timeOf = ({ name }: Entry): number => changedAt.get(name) ?? Number.MAX_SAFE_INTEGER;
  return subfolders.toSorted((a, b) => timeOf(b) - timeOf(a) || (a.name < b.name ? -1 : 1));
}

/** Lists every folder at or below `root`, one at a time, and renews the ETags of those that changed. */
export async function walkTree(root: Folder, options: WalkOptions): Promise<WalkResult> {
  const { db, files, signal, pace, hasOwnWalk } = options;
  const result: WalkResult = { folders: 0, entries: 0, skipped: 0, changed: [], overtaken: [] };
  let findings: Finding[] = [];
  let firstFindingAt = 0;

  async function commit(): Promise<void> {
    const found = findings;
    findings = [];
    for (const { folder } of found.length > 0 ? await recordFindings(db, found) : []) result.overtaken.push(folder);
  }

  async function list(folder: Folder): Promise<Listing | undefined> {
    const listing = new AbortController();
    const abort = (): void => listing.abort();
    const deadline = setTimeout(abort, MAX_LISTING_MS);
    signal.addEventListener('abort', abort);
    try {
      return await readListing(files, folder, listing.signal);
    } catch (error) {
      // One unreadable folder must not hide the rest, but an outage ends the walk.
      if (folder === root || signal.aborted || !(await files.stat(root.path))) throw error;
      return undefined;
    } finally {
      clearTimeout(deadline);
      signal.removeEventListener('abort', abort);
    }
  }

  async function enter(folder: Folder, entry: Entry, above: readonly string[]): Promise<void> {
    signal.throwIfAborted();
    const startedAt = performance.now();
    const before = await recordedDigest(db, folder);
    const listing = await list(folder);
    result.folders++;
    if (listing && listing.digest !== before) {
      if (before !== null) result.changed.push(folder);
      if (findings.push({ ...listing, before, modified: entry.modified }) === 1) firstFindingAt = performance.now();
    }
    if (findings.length >= FINDINGS_PER_COMMIT || performance.now() - firstFindingAt > COMMIT_AFTER_MS) await commit();
    await pace(performance.now() - startedAt);
    if (!listing) {
      result.skipped++;
      return;
    }
    result.entries += listing.entries;

    const looks = looksOf(entry, listing);
    // With one subfolder a loop cannot multiply, and the limit on depth ends it.
    const loops = listing.subfolders.length > 1 && above.filter((other) => other === looks).length >= MAX_LOOKALIKES;
    for (const subfolder of await latestChangedFirst(db, listing)) {
      const below = memberOf(folder, subfolder.name);
      if (hasOwnWalk?.(below)) continue;
      if (loops || above.length >= MAX_WALK_DEPTH || result.folders >= MAX_WALK_FOLDERS) result.skipped++;
      else await enter(below, subfolder, [...above, looks]);
    }
  }

  const top = await files.stat(root.path);
  if (!top) throw new SidecarError(503, 'root_missing', 'The shared folder is not on the store.');
  try {
    if (top.isFolder) await enter(root, top, []);
  } finally {
    await commit();
  }
  result.changedAt = (await findFolders(db.sql, 'folder', [folderKey(root)]))[0]?.modified;
  return result;
}
