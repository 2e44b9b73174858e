import type { Sql } from '../../db/database.ts';
import { deleteLocks } from '../../db/metadata/locks.ts';
import type { Key } from '../../db/metadata/values.ts';
import { copyTree, deleteTree } from '../../db/metadata/values.ts';
import type { FileEvent } from '../events.ts';
import type { Location } from '../location.ts';
import type { Spaces } from '../space.ts';
import { isAtOrBelow, keysIn, type Records } from './records.ts';

/** Updates the rows for one event, and returns whether any changed. `kept` is where the old file is in the trash. */
async function followValues(sql: Sql, event: FileEvent, at: Key, from?: Key, kept?: Key): Promise<boolean> {
  const { action, created } = event;
  const changed: boolean[] = [];
  if (kept) changed.push(await deleteTree(sql, kept), await copyTree(sql, at, kept));
  // An overwrite keeps the file's properties. A new file must not inherit those of one that was deleted on the store.
  changed.push(await deleteTree(sql, at, action === 'wrote' && !created ? ['time'] : undefined));
  if (from)
    changed.push(await copyTree(sql, from, at, action === 'copied' ? ['properties'] : undefined, event.shallow));
  if (from && action === 'moved') await deleteTree(sql, from);
  return changed.includes(true);
}

/**
 * Moves, copies and deletes stored properties and times along with their files, and ends the locks of deleted files.
 */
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
  // Nothing to do if only the spelling changed, on a store that treats both spellings as one name.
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
