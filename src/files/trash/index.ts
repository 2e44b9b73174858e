import { pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { deleteItem, findItem, listItems } from '../../db/trash/items.ts';
import type { TrashRow } from '../../db/trash/tables.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import { pathKeyOf } from '../activity.ts';
import type { Actor, FileSystem } from '../file-system.ts';
import { withoutHidden } from '../hidden-names.ts';
import { permissions } from '../permissions.ts';
import type { Space, Spaces } from '../space.ts';
import { subtree } from '../subtree.ts';
import { cleanUpTrash, settlePending } from './clean-up.ts';
import { HOUR_MS, hasTrashFolder, pathInTrash, purgeItem, requireSpace } from './items.ts';

const PURGE_BATCH = 200;

export interface TrashItem {
  readonly id: string;
  /** Where it was, below its space. */
  readonly path: string;
  /** `replaced` is an earlier version. */
  readonly kind: TrashRow['kind'];
  readonly isFolder: boolean;
  /** Unknown for a folder. */
  readonly size?: number;
  readonly at: number;
  readonly by: string;
}

export interface TrashFilter {
  readonly path?: SafePath;
  readonly kind?: TrashRow['kind'];
  readonly limit: number;
  readonly offset?: number;
}

/** The trash of each space. Its callers check that the user may change that space. */
export interface Trash {
  /** Newest first. */
  list(space: Space, filter: TrashFilter): Promise<TrashItem[]>;
  /** The id of the space that holds an item. */
  spaceOf(id: string): Promise<string | undefined>;
  get(space: Space, id: string): Promise<TrashItem>;
  /** An item's content, for reading. */
  open(space: Space, item: TrashItem): FileSystem;
  /** Puts an item back, by default where it was. What is there now goes to the trash. */
  restore(space: Space, id: string, by: Actor, to?: SafePath): Promise<TrashItem>;
  /** Deletes these items for good, or all. Returns how many. */
  purge(space: Space, ids?: readonly string[]): Promise<number>;
  start(): void;
}

export interface TrashServices extends Runtime {
  readonly store: { readonly spaces: Spaces; isHidden(name: string): boolean };
  /** A space with all its wrappers but the one that hides the trash. */
  withHidden(space: Space): FileSystem;
}

export function notInTrash(): SidecarError {
  return new SidecarError(404, 'not_in_trash', 'That is not in the trash.', {
    hint: 'It may have been restored or removed, or have expired.',
  });
}

function itemOf({ id, path, kind, isFolder, size, at, by }: TrashRow): TrashItem {
  return { id, path, kind, isFolder: isFolder === 1, size: size ?? undefined, at, by };
}

export function createTrash(services: TrashServices): Trash {
  const { db, jobs, store, audit, withHidden } = services;
  const find = async (id: string): Promise<TrashRow | undefined> =>
    /^[\w-]{36}$/.test(id) ? findItem(db.sql, id) : undefined;

  async function rowIn(space: Space, id: string): Promise<TrashRow> {
    const row = await find(id);
    if (row?.space !== space.id) throw notInTrash();
    return row;
  }

  async function makeParents(files: FileSystem, path: SafePath, by: Actor): Promise<void> {
    const parent = slicePath(path, 0, -1);
    if (parent.length === 0 || (await files.stat(parent, { isFolder: true }))) return;
    await makeParents(files, parent, by);
    await files.makeFolder(parent, { by });
  }

  async function restore(space: Space, id: string, by: Actor, to?: SafePath): Promise<TrashItem> {
    const row = await rowIn(space, id);
    const path = to ?? pathFromText(row.path);
    if (path.length === 0 || path.some(store.isHidden)) {
      throw new SidecarError(403, 'reserved_name', 'Nothing can be restored under that name.', { field: 'to' });
    }
    const files = withHidden(space);
    const move = (): Promise<unknown> => files.move(pathInTrash(id), path, { by, overwrite: true });
    try {
      await move().catch((error: unknown) =>
        codeOf(error) === 'no_parent' ? makeParents(files, path, by).then(move) : Promise.reject(error),
      );
    } catch (error) {
      if (codeOf(error) !== 'not_found') throw error;
      await ((await hasTrashFolder(space)) ? deleteItem(db.sql, id) : requireSpace(space));
      throw notInTrash();
    }
    // An earlier version was copied to the trash and has the copy's time, so its own time is set again.
    if (row.kind === 'replaced' && !row.isFolder && row.modified !== null)
      await files.setModified(path, row.modified, { by });
    await deleteItem(db.sql, id);
    if (!by.rollback) audit('trash.restored', { user: by.user, space: space.id, path: pathToText(path) });
    return { ...itemOf(row), path: pathToText(path) };
  }

  async function purge(space: Space, ids?: readonly string[]): Promise<number> {
    const next = async (): Promise<TrashRow[]> => (ids ? [] : listItems(db.sql, space.id, { limit: PURGE_BATCH }));
    let count = 0;
    let rows = ids ? await Promise.all([...new Set(ids)].map((id) => rowIn(space, id))) : await next();
    for (; rows.length > 0; rows = await next()) {
      for (const row of rows) await purgeItem(services, space, row);
      count += rows.length;
    }
    audit('trash.purged', { user: space.user, space: space.id, count });
    return count;
  }

  return {
    restore,
    purge,
    async list(space, { path, ...filter }) {
      const pathKey = path && pathKeyOf({ space: space.id, path });
      const rows = await listItems(db.sql, space.id, { ...filter, pathKey });
      return rows.map(itemOf);
    },
    spaceOf: async (id) => (await find(id))?.space,
    get: async (space, id) => itemOf(await rowIn(space, id)),
    open(space, { id, path }) {
      const files = subtree(space.backend, pathInTrash(id), pathFromText(path).at(-1) ?? '');
      return permissions(withoutHidden(files, store.isHidden), { writable: false });
    },
    start() {
      const alone = (work: (signal: AbortSignal) => Promise<void>) => (stopping: AbortSignal) =>
        db.exclusively('cleaning up the trash', () => work(stopping));
      jobs.every(
        'settling the trash',
        60_000,
        alone((signal) => settlePending(services, signal)),
      );
      jobs.every(
        'cleaning up the trash',
        HOUR_MS,
        alone((signal) => cleanUpTrash(services, signal)),
        { firstMs: 5000 },
      );
    },
  };
}
