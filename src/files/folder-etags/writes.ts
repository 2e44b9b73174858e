import { type SafePath, slicePath } from '../../dav/path.ts';
import { findFolders, removeTrees } from '../../db/changes/queries.ts';
import type { FolderRow } from '../../db/changes/tables.ts';
import type { Runtime } from '../../db/runtime.ts';
import { batched } from './batch.ts';
import { type Lister, type Listing, readListing } from './listing.ts';
import { folderKey, keysUpwards, newRow, RowEdit, randomTag } from './rows.ts';
import type { Changes } from './types.ts';

/** The allowance for listing a folder again after a write, in entries. Each listing costs a little on top. */
export const RELIST = { burst: 1000, perSecond: 200, perListing: 20, deadlineMs: 2000 };

interface Write {
  readonly path: SafePath;
  readonly replaced: boolean;
  /** The keys of the path and of every folder above it. */
  readonly keys: readonly string[];
  readonly listings: readonly Listing[];
}

/**
 * Moves stamps for writes that pass through the sidecar. The folder is listed again first, or the next walk would
 * take the same write for a second change. A large or busy folder skips that, and its stamp does move twice.
 */
export function createWrites({ db, log }: Pick<Runtime, 'db' | 'log'>, store: Lister): Changes['written'] {
  let allowance = RELIST.burst;
  let refilledAt = performance.now();

  function afford(entries: number): boolean {
    const now = performance.now();
    allowance = Math.min(RELIST.burst, allowance + ((now - refilledAt) / 1000) * RELIST.perSecond);
    refilledAt = now;
    if (allowance < entries + RELIST.perListing) return false;
    allowance -= entries + RELIST.perListing;
    return true;
  }

  async function relist(parent: FolderRow, path: SafePath): Promise<Listing[]> {
    if (!afford(parent.entries)) return [];
    const signal = AbortSignal.timeout(RELIST.deadlineMs);
    try {
      const listing = await readListing(store, parent.owner, slicePath(path, 0, -1), signal);
      const isFolder = listing.subfolders.some(({ name }) => name === path.at(-1));
      return isFolder ? [listing, await readListing(store, parent.owner, path, signal)] : [listing];
    } catch (error) {
      log.debug({ err: error }, 'could not list a folder after a write');
      return [];
    }
  }

  const commit = batched((calls: Write[][]) =>
    db.transaction(async (tx) => {
      const writes = calls.flat();
      const edit = await RowEdit.open(tx);
      const replaced = writes.filter((write) => write.replaced).map((write) => folderKey(write.path));
      edit.removed(await removeTrees(tx.sql, replaced));
      await edit.load(writes.flatMap((write) => write.keys));
      for (const { keys, listings } of writes) {
        edit.move(keys);
        // No listing can match a random digest, so a later change is not missed even if it undoes this one.
        for (const row of edit.owners(keys[1])) if (row.digest) edit.set(row, { digest: randomTag() });
        for (const { user, path, digest, entries } of listings) {
          edit.set(edit.found(folderKey(path), user) ?? newRow(user, path), { digest, entries });
        }
      }
      await edit.save();
    }),
  );

  return async (paths, { propertiesOnly = false } = {}) => {
    try {
      const writes: Write[] = [];
      for (const path of paths) {
        const keys = keysUpwards(path);
        const rows = await findFolders(db.sql, 'folder', keys);
        if (rows.length === 0) continue;
        const parents = rows.filter((row) => row.folder === keys[1]);
        const listings = (await Promise.all(parents.map((parent) => relist(parent, path)))).flat();
        writes.push({ path, replaced: !propertiesOnly, keys, listings });
      }
      if (writes.length > 0) await commit(writes);
    } catch (error) {
      log.warn({ err: error }, 'could not record a write; the next walk will find it');
    }
  };
}
