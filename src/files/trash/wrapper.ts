import { randomUUID } from 'node:crypto';
import { pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { flagOf } from '../../db/sharing/tables.ts';
import { changesSince, haveOneOriginal, lastChangeAt } from '../../db/trash/activity.ts';
import { findItem, insertItem } from '../../db/trash/items.ts';
import type { TrashRow } from '../../db/trash/tables.ts';
import { batched } from '../../lib/batch.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import { extend } from '../../lib/extend.ts';
import { isUnchangedSince, nameOf, pathKeyOf } from '../activity.ts';
import { notFound } from '../errors.ts';
import type { Actor, ChangeOptions, Entry, FileSystem, TransferOptions, Written } from '../file-system.ts';
import { isInTrash, TRASH } from '../location.ts';
import { versionOf } from '../safe-writes/intent.ts';
import type { Space } from '../space.ts';
import { HOUR_MS, hasTrashFolder, pathInTrash, purgeItem, settleItem } from './items.ts';

type Services = Pick<Runtime, 'db' | 'settings'>;

/** How far the clocks of two replicas may differ. */
const CLOCK_SKEW_MS = 2000;

/**
 * Changes to the folders above count too, because moving a folder there may have brought somebody else's file to this
 * path.
 */
function keysAtOrAbove(space: Space, path: SafePath): string[] {
  return path.map((_, index) => pathKeyOf({ space: space.id, path: slicePath(path, 0, index + 1) }));
}

function cannotKeep(cause: unknown): never {
  if (!(cause instanceof SidecarError) || cause.status === 503) throw cause;
  throw new SidecarError(507, 'store_full', 'The file server cannot keep the old content in the trash.', {
    detail: `${TRASH} cannot be made: ${cause.message} Make room, allow it, or set trash.days to 0.`,
  });
}

/**
 * Whether the file that a writer replaces is to be kept. It is not if they wrote it themselves and an earlier version
 * has been kept in this hour, so that their churn cannot fill the store.
 */
export async function judgeVersion(
  { db, settings }: Services,
  space: Space,
  path: SafePath,
  old: Entry,
  by: Actor,
): Promise<{ lastChange: TrashRow['lastChange']; keep: boolean }> {
  if (settings.current.trash.days === 0) return { lastChange: 'other', keep: false };
  const last = await lastChangeAt(db.sql, ...keysAtOrAbove(space, path));
  const isTheirs = last?.by === nameOf(by) && last.shareId === (by.share?.id ?? null);
  if (!last || old.isFolder) return { lastChange: 'other', keep: true };
  const isAbove = last.path !== pathToText(path);
  const leftThisFile = isAbove ? last.action === 'moved' : last.action !== 'removed' && isUnchangedSince(last, old);
  if (!leftThisFile) return { lastChange: 'other', keep: true };
  if (!isTheirs) {
    const isReshared = by.share && last.shareId && (await haveOneOriginal(db.sql, by.share.id, last.shareId));
    return { lastChange: isReshared ? 'reshared' : 'other', keep: true };
  }
  if (last.action !== 'wrote') return { lastChange: 'moved', keep: true };
  const keptThisHour = Math.floor((last.keptAt ?? 0) / HOUR_MS) === Math.floor(Date.now() / HOUR_MS);
  const version = last.trashId === null ? undefined : await findItem(db.sql, last.trashId);
  // The writer's last overwrite was never confirmed, so this may still be the older file, which must be kept.
  if (version?.state === 'pending') return { lastChange: 'other', keep: true };
  return { lastChange: 'wrote', keep: !(keptThisHour && version) };
}

/** Moves what is deleted into the space's trash, and keeps what is overwritten there as an earlier version. */
export function withTrash(inner: FileSystem, space: Space, services: Services): FileSystem {
  const { db, settings } = services;
  let folder: Promise<void> | undefined;
  // Every upload of a new file asks for these, so concurrent ones share one query.
  const recentChanges = batched((asked: { since: number; keys: string[] }[]) =>
    changesSince(
      db.sql,
      Math.min(...asked.map(({ since }) => since)),
      asked.flatMap(({ keys }) => keys),
    ),
  );

  async function makeFolder(): Promise<void> {
    if (await hasTrashFolder(space)) return;
    await space.backend
      .makeFolder(pathFromText(TRASH))
      .catch(async (error: unknown) => (await hasTrashFolder(space)) || cannotKeep(error));
  }

  /** Stores the item's row before the file is moved, so that a crash leaves nothing unrecorded in the trash. */
  async function announce(
    path: SafePath,
    old: Entry,
    by: Actor,
    facts: Pick<TrashRow, 'kind' | 'lastChange'>,
  ): Promise<TrashRow> {
    folder ??= makeFolder();
    await folder;
    const item: TrashRow = {
      ...facts,
      id: randomUUID(),
      space: space.id,
      path: pathToText(path),
      pathKey: pathKeyOf({ space: space.id, path }),
      state: 'pending',
      isFolder: flagOf(old.isFolder),
      size: old.size ?? null,
      modified: old.modified ?? null,
      user: space.user,
      by: nameOf(by),
      shareId: by.share?.id ?? null,
      at: Date.now(),
    };
    await insertItem(db.sql, item).catch((cause: unknown) => {
      throw new SidecarError(503, 'database_unavailable', 'The change cannot be recorded just now.', { cause });
    });
    return item;
  }

  /**
   * Settles the item of a failed write. If the write was refused and the file is still in place, its copy is deleted.
   */
  async function cleanUp(item: TrashRow, old: Entry, error: unknown): Promise<void> {
    const isRefused = error instanceof SidecarError && error.status !== 503 && error.status !== 499;
    const there = old.isFolder ? undefined : await space.backend.stat(pathFromText(item.path));
    const isInPlace = there !== undefined && versionOf(there) === versionOf(old);
    if (isRefused && isInPlace && item.kind === 'replaced')
      await purgeItem(services, space, { ...item, shareId: null });
    else await settleItem(services, space, item, isRefused);
  }

  /**
   * Runs a change that may replace what is at `path`. A restore always keeps the replaced file, even with the trash
   * off.
   */
  async function keeping(
    path: SafePath,
    { by = { user: space.user } }: ChangeOptions,
    isRestore: boolean,
    change: (keepAs: TransferOptions['keepAs']) => Promise<Written>,
  ): Promise<Written> {
    if (settings.current.trash.days === 0 && !isRestore) return change(undefined);
    let kept: [TrashRow, Entry] | undefined;
    try {
      return await change(async (old) => {
        const { lastChange, keep } = await judgeVersion(services, space, path, old, by);
        if (!keep && !isRestore) return undefined;
        kept = [await announce(path, old, by, { kind: 'replaced', lastChange: isRestore ? 'other' : lastChange }), old];
        return pathInTrash(kept[0].id);
      });
    } catch (error) {
      folder = undefined;
      if (kept) await cleanUp(...kept, error).catch(() => {});
      throw error;
    }
  }

  async function remove(path: SafePath, options: ChangeOptions, mayRetry: boolean): Promise<void> {
    const old = await space.backend.stat(path, { isFolder: options.isFolder });
    if (!old) throw notFound();
    let item: TrashRow | undefined;
    try {
      item = await announce(path, old, options.by ?? { user: space.user }, { kind: 'deleted', lastChange: 'other' });
      await inner.move(path, pathInTrash(item.id), { ...options, isFolder: old.isFolder, overwrite: false });
    } catch (error) {
      folder = undefined;
      if (item) await cleanUp(item, old, error).catch(() => {});
      if (codeOf(error) !== 'no_parent') throw error;
      // The trash's folder has been deleted on the store itself.
      await (mayRetry ? remove(path, options, false) : cannotKeep(error));
    }
  }

  return {
    ...inner,
    remove: (path, options = {}) =>
      settings.current.trash.days === 0 ? inner.remove(path, options) : remove(path, options, true),
    write(path, content, options = {}) {
      const since = Date.now() - CLOCK_SKEW_MS;
      async function mayBeTaken(): Promise<boolean> {
        const keys = keysAtOrAbove(space, path);
        const last = (await recentChanges({ since, keys })).findLast(({ pathKey }) => keys.includes(pathKey));
        return last !== undefined && last.at >= since && last.action !== 'made';
      }
      return keeping(path, options, false, (keepAs) =>
        inner.write(path, content, extend(options, { keepAs, mayBeTaken })),
      );
    },
    move: (from, to, options = {}) =>
      keeping(to, options, isInTrash(from), (keepAs) => inner.move(from, to, { ...options, keepAs })),
    copy: (from, to, options = {}) =>
      keeping(to, options, false, (keepAs) => inner.copy(from, to, { ...options, keepAs })),
  };
}
