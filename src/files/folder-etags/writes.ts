import type { Transaction } from '../../db/database.ts';
import { findFolders, removeTrees } from '../../db/folder-etags/queries.ts';
import type { FolderRow } from '../../db/folder-etags/tables.ts';
import type { Runtime } from '../../db/runtime.ts';
import { batched } from '../../lib/batch.ts';
import type { FileEvent } from '../events.ts';
import { isInTrash } from '../location.ts';
import type { Spaces } from '../space.ts';
import { carryEtags } from './carry.ts';
import { type ListerOf, type Listing, readListing } from './listing.ts';
import { type Folder, folderKey, keysUpwards, newRow, parentOf, RowEdit, randomTag } from './rows.ts';

/** The rate limit on listing a folder again after a write, in entries. Each listing costs a little on top. */
export const RELIST = { burst: 1000, perSecond: 200, perListing: 20, deadlineMs: 2000 };

export interface Writes {
  /**
   * Gives each changed path and the folders above it a new ETag, so that a polling peer sees the change. The stored
   * ETags of folders below it are dropped, unless `keepBelow`. Never rejects.
   */
  touch(changed: readonly Folder[], options?: { keepBelow?: boolean }): Promise<void>;
  follow(event: FileEvent): Promise<void>;
}

interface Write {
  readonly replaced: boolean;
  /** What is at the path has only moved there, and keeps its own ETag. */
  readonly carried: boolean;
  /** The keys of the path and of every folder above it. */
  readonly keys: readonly string[];
  readonly listings: readonly Listing[];
}

interface WriteServices extends Pick<Runtime, 'db' | 'log' | 'settings'> {
  readonly spaces: Spaces;
  readonly listerOf: ListerOf;
}

async function renewEtags(tx: Transaction, calls: Write[][]): Promise<void> {
  const writes = calls.flat();
  const edit = await RowEdit.open(tx);
  const replaced = writes.flatMap((write) => (write.replaced ? write.keys.slice(0, 1) : []));
  edit.removed(await removeTrees(tx.sql, replaced));
  await edit.load(writes.flatMap((write) => write.keys));
  for (const { keys, listings, carried } of writes) {
    edit.renew(carried ? keys.slice(1) : keys);
    // No listing can match a random digest, so a later change is not missed even if it undoes this one.
    for (const row of edit.owners(keys[1])) if (row.digest) edit.set(row, { digest: randomTag() });
    for (const { folder, digest, entries } of listings) {
      edit.set(edit.found(folderKey(folder), folder.space.user) ?? newRow(folder), { digest, entries });
    }
  }
  await edit.save();
}

/**
 * Renews ETags for the writes that the sidecar sees. The next walk takes the same write for a second change, which costs
 * a peer one more listing. On the embedded store that is avoided by listing the folder at once, unless it is large or
 * busy. On any other store it is not, since every write would cost one or two more requests.
 */
export function createWrites({ db, log, settings, spaces, listerOf }: WriteServices): Writes {
  let budget = RELIST.burst;
  let refilledAt = performance.now();
  const findTogether = batched((lists: string[][]) => findFolders(db.sql, 'folder', lists.flat()));

  function afford(entries: number): boolean {
    const now = performance.now();
    budget = Math.min(RELIST.burst, budget + ((now - refilledAt) / 1000) * RELIST.perSecond);
    refilledAt = now;
    if (budget < entries + RELIST.perListing) return false;
    budget -= entries + RELIST.perListing;
    return true;
  }

  async function relist(parent: FolderRow, { space, path }: Folder): Promise<Listing[]> {
    if (settings.current.store.url !== undefined || !afford(parent.entries)) return [];
    const signal = AbortSignal.timeout(RELIST.deadlineMs);
    try {
      const written = { space: spaces.open(space.id, parent.owner), path };
      const files = listerOf(written.space);
      const listing = await readListing(files, parentOf(written), signal);
      const isFolder = listing.subfolders.some(({ name }) => name === path.at(-1));
      return isFolder ? [listing, await readListing(files, written, signal)] : [listing];
    } catch (error) {
      log.debug({ err: error }, 'could not list a folder after a write');
      return [];
    }
  }

  async function touch(changed: readonly Folder[], { keepBelow = false, carried = false } = {}): Promise<void> {
    try {
      const writes: Write[] = [];
      for (const folder of changed) {
        const keys = keysUpwards(folder);
        const rows = (await findTogether(keys)).filter((row) => keys.includes(row.folder));
        if (rows.length === 0) continue;
        const parents = rows.filter((row) => row.folder === keys[1]);
        const listings = (await Promise.all(parents.map((parent) => relist(parent, folder)))).flat();
        writes.push({ replaced: !keepBelow, carried, keys, listings });
      }
      if (writes.length > 0) await db.groupCommit(renewEtags, writes);
    } catch (error) {
      log.warn({ err: error }, 'could not record a write; the next walk will find it');
    }
  }

  async function follow({ action, location, from, by, isFolder, incomplete }: FileEvent): Promise<void> {
    const changed = action === 'moved' && from ? [from, location] : [location];
    const folders = changed.flatMap(({ space, path }) =>
      isInTrash(path) ? [] : [{ space: spaces.open(space, by?.user ?? ''), path }],
    );
    const [source, destination] = folders;
    const carried =
      source && destination && isFolder !== false && !incomplete && source.space.id === destination.space.id;
    if (carried) await carryEtags(db, source, destination);
    await touch(folders, { keepBelow: carried || action === 'annotated' || action === 'wrote', carried });
  }

  return { touch, follow };
}
