import type { Sql } from '../../db/database.ts';
import { deleteLocks } from '../../db/metadata/locks.ts';
import { copyTree, deleteTree } from '../../db/metadata/values.ts';
import type { FileEvent } from '../events.ts';
import type { Location } from '../location.ts';
import type { Spaces } from '../space.ts';
import { isAtOrBelow, keysIn, type Records } from './records.ts';

interface Key {
  readonly space: string;
  readonly path: string;
}

/** Gives whether any row changed. `kept` is where what was replaced or removed lies now. */
async function followValues(sql: Sql, event: FileEvent, at: Key, from?: Key, kept?: Key): Promise<boolean> {
  const { action, created } = event;
  const changed: boolean[] = [];
  if (kept) changed.push(await deleteTree(sql, kept), await copyTree(sql, at, kept));
  // New content keeps its file's properties. A new file gets none from an earlier one that was removed on the disk.
  changed.push(await deleteTree(sql, at, action === 'wrote' && !created ? ['time'] : undefined));
  if (from)
    changed.push(await copyTree(sql, from, at, action === 'copied' ? ['properties'] : undefined, event.shallow));
  if (from && action === 'moved') await deleteTree(sql, from);
  return changed.includes(true);
}

/** Takes properties and times along with their files, and ends the locks of files that are gone. */
export async function followEvent(records: Records, spaces: Spaces, event: FileEvent): Promise<void> {
  const { action, location, keptAs } = event;
  if (action === 'annotated' || event.incomplete) return;
  const ids = [...new Set([location.space, event.from?.space ?? location.space])];
  const hasValues = (await Promise.all(ids.map((id) => records.values.get(id)))).some(
    (has) => has.properties || has.time,
  );
  const mayEndLocks = action !== 'wrote' && action !== 'made';
  const locks = mayEndLocks ? (await Promise.all(ids.map((id) => records.liveLocks(id)))).flat() : [];
  if (!hasValues && locks.length === 0) return;

  const keyOf = async ({ space, path }: Location): Promise<Key> => ({
    space,
    path: (await keysIn(spaces.open(space, event.by?.user ?? '')))(path),
  });
  const at = await keyOf(location);
  const from = event.from && (await keyOf(event.from));
  const kept = keptAs && (await keyOf({ space: location.space, path: keptAs }));
  // Only the spelling has changed, on a store that takes both spellings for one name.
  if (from?.space === at.space && from.path === at.path) return;

  const isIn = (lock: Key, root: Key): boolean => lock.space === root.space && isAtOrBelow(lock.path, root.path);
  // A lock does not move with its file, but one on a destination covers what arrives there (RFC 4918, section 7.6).
  const ended = locks.filter(
    (lock) =>
      (isIn(lock, at) && (action === 'removed' || lock.path !== at.path)) ||
      (action === 'moved' && from && isIn(lock, from)),
  );
  if (ended.length > 0) await records.change('locks', ids, (sql) => deleteLocks(sql, ended).then(() => true));
  if (hasValues) await records.change('values', ids, (sql) => followValues(sql, event, at, from, kept));
}
