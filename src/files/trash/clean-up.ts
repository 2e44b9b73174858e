import { pathFromText } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { replaceVersion } from '../../db/trash/activity.ts';
import { earlierVersion, itemsBetween, setItemState } from '../../db/trash/items.ts';
import type { TrashRow } from '../../db/trash/tables.ts';
import { TRASH } from '../location.ts';
import type { Space, Spaces } from '../space.ts';
import { DAY_MS, HOUR_MS, hasTrashFolder, purgeItem, settleItem } from './items.ts';

const BATCH = 200;

export interface CleanUpServices extends Pick<Runtime, 'db' | 'log' | 'settings'> {
  readonly store: { readonly spaces: Spaces };
}

/** Runs `work` on each item. A failure is logged and skipped, so that one item cannot hold up the rest. */
async function eachItem(
  { db, log, store }: CleanUpServices,
  states: readonly TrashRow['state'][],
  before: number,
  work: (space: Space, item: TrashRow) => Promise<void>,
  signal?: AbortSignal,
): Promise<void> {
  const failing = new Map<string, number>();
  // A space with no trash folder is skipped: its disk may be unmounted, and the items would come back with it.
  const isMounted = new Map<string, boolean>();
  for (let after: TrashRow | undefined, more = true; more; ) {
    const items = await itemsBetween(db.sql, states, after ?? { at: 0, id: '' }, before, BATCH);
    for (const item of items) {
      signal?.throwIfAborted();
      const failures = failing.get(item.space) ?? 0;
      try {
        if (failures >= BATCH) continue;
        const space = store.spaces.open(item.space, item.user);
        if (!isMounted.has(space.id)) isMounted.set(space.id, await hasTrashFolder(space));
        if (isMounted.get(space.id)) await work(space, item);
      } catch (error) {
        if (failures === 0) log.warn({ err: error, space: item.space }, 'the trash could not be cleaned up');
        failing.set(item.space, failures + 1);
      }
    }
    after = items.at(-1);
    more = items.length === BATCH;
  }
}

/** Finds out what became of the items whose write was cut short by a crash. */
export function settlePending(services: CleanUpServices, signal?: AbortSignal): Promise<void> {
  async function settle(space: Space, item: TrashRow): Promise<void> {
    const isOver = Date.now() - item.at > DAY_MS;
    // The embedded store removes the day-old temporary file of an interrupted copy only when its folder is listed.
    if (isOver && services.settings.current.store.url === undefined) {
      for await (const _ of space.backend.list(pathFromText(TRASH), { isFolder: true, cancel: signal }));
    }
    await settleItem(services, space, item, isOver);
  }
  return eachItem(services, ['pending'], Date.now() + HOUR_MS, settle, signal);
}

/**
 * Deletes expired items. Of one writer's versions of a file that are over a day old, it keeps only each day's first.
 */
export async function cleanUpTrash(services: CleanUpServices, signal?: AbortSignal): Promise<void> {
  const { db, settings } = services;
  const { days } = settings.current.trash;
  await settlePending(services, signal);
  // Turning the trash off must not destroy what it holds.
  if (days === 0) return;
  const purge = (space: Space, item: TrashRow): Promise<void> => purgeItem(services, space, item);
  await eachItem(services, ['kept', 'thinned'], Date.now() - days * DAY_MS, purge, signal);

  async function thin(space: Space, item: TrashRow): Promise<void> {
    const earlier =
      item.lastChange === 'wrote' ? await earlierVersion(db.sql, item, item.at - (item.at % DAY_MS)) : undefined;
    if (!earlier) return setItemState(db.sql, item.id, 'thinned');
    await replaceVersion(db.sql, item.pathKey, item.id, earlier.id);
    await purge(space, item);
  }
  await eachItem(services, ['kept'], Date.now() - DAY_MS, thin, signal);
}
