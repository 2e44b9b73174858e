import { pathFromText, ROOT, type SafePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { deleteItem, setItemState } from '../../db/trash/items.ts';
import { quotaUsed, refundQuota } from '../../db/trash/quota.ts';
import type { TrashRow } from '../../db/trash/tables.ts';
import { codeOf } from '../../lib/errors.ts';
import { unavailable } from '../errors.ts';
import { TRASH } from '../location.ts';
import { sizeOf } from '../size.ts';
import type { Space } from '../space.ts';

export const HOUR_MS = 3600_000;
export const DAY_MS = 24 * HOUR_MS;

/**
 * An item is named by its id alone, so a client cannot choose a name that the store would run or read as its settings.
 */
export function pathInTrash(id: string): SafePath {
  return pathFromText(`${TRASH}/${id}`);
}

export async function hasTrashFolder({ backend }: Space): Promise<boolean> {
  return (await backend.stat(pathFromText(TRASH), { isFolder: true }))?.isFolder === true;
}

/** Throws 503 if the space's root is missing. On an unmounted disk, every file would seem to have been deleted. */
export async function requireSpace({ backend }: Space): Promise<void> {
  if (!(await backend.stat(ROOT, { isFolder: true }))) throw unavailable('the space is missing');
}

/** Deletes an item for good, and gives its room back to the share that caused it. */
export async function purgeItem({ db }: Pick<Runtime, 'db'>, space: Space, item: TrashRow): Promise<void> {
  const { backend } = space;
  const path = pathInTrash(item.id);
  const isFolder = item.isFolder === 1;
  const counts = item.shareId !== null && (await quotaUsed(db.sql, item.shareId)) > 0;
  let size = item.size ?? 0;
  try {
    if (counts && isFolder) size = (await sizeOf(backend, path, { name: item.id, isFolder })) ?? 0;
    await backend.remove(path, { isFolder });
  } catch (error) {
    if (codeOf(error) !== 'not_found') throw error;
    await requireSpace(space);
  }
  await db.transaction(async ({ sql }) => {
    if ((await deleteItem(sql, item.id)) && item.shareId) await refundQuota(sql, item.shareId, size);
  });
}

/**
 * Looks at the store for an item whose write did not report back. `isOver` says that the write can no longer land, so
 * a version that is missing or cut short is dropped.
 */
export async function settleItem(
  { db }: Pick<Runtime, 'db'>,
  space: Space,
  item: TrashRow,
  isOver: boolean,
): Promise<void> {
  const path = pathInTrash(item.id);
  const found = await space.backend.stat(path, { isFolder: item.isFolder === 1 });
  // Only a copy can be cut short, and then its original is still in place.
  const isCutShort = item.kind === 'replaced' && (found?.size ?? 0) < (item.size ?? 0);
  if (found && !isCutShort) await setItemState(db.sql, item.id, 'kept');
  else if (isOver) await purgeItem({ db }, space, { ...item, shareId: null });
}
