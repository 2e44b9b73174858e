import { pathToText, type SafePath } from '../../dav/path.ts';
import { findFolders } from '../../db/changes/queries.ts';
import type { FolderRow } from '../../db/changes/tables.ts';
import type { Database } from '../../db/database.ts';
import { batched } from './batch.ts';
import { EVERY_FOLDER, folderKey, newRow, RowEdit, STAMP_TOPIC } from './rows.ts';
import type { Changes, FolderStamp } from './types.ts';

export const MAX_CACHED_STAMPS = 50_000;
/** Longer paths are hashed at each look-up, so that the cache's size has a bound in bytes too. */
const MAX_CACHED_PATH = 256;

interface Wanted {
  readonly user: string;
  readonly path: SafePath;
  readonly key: string;
  /** The path is known to be a folder, so it may be given a row. */
  readonly make: boolean;
}

/** Hands out stamps, from memory where it can. */
export function createStamps(db: Database): Pick<Changes, 'peek' | 'recorded' | 'stamp'> {
  const keys = new Map<string, string>();
  const cache = new Map<string, Map<string, FolderStamp>>();
  /** What has changed since the running look-up began, and so must not be cached from it. */
  let changed: Set<string> | undefined;

  db.events.on(STAMP_TOPIC, (announced = EVERY_FOLDER) => {
    if (announced === EVERY_FOLDER) cache.clear();
    for (const key of announced.split(' ')) {
      cache.delete(key);
      changed?.add(key);
    }
  });

  function keyOf(path: SafePath): string {
    const text = pathToText(path);
    let key = keys.get(text);
    if (key === undefined) {
      key = folderKey(path);
      if (keys.size >= MAX_CACHED_STAMPS) keys.clear();
      if (text.length <= MAX_CACHED_PATH) keys.set(text, key);
    }
    return key;
  }

  function makeRows(missing: readonly Wanted[]): Promise<FolderRow[]> {
    return db.transaction(async (tx) => {
      const edit = await RowEdit.open(tx);
      await edit.load(missing.map(({ key }) => key));
      const rows = missing.map(({ key, user, path }) => edit.found(key, user) ?? edit.set(newRow(user, path)));
      await edit.save();
      return rows;
    });
  }

  const lookUp = batched(async (wanted: Wanted[]) => {
    const meanwhile = new Set<string>();
    changed = meanwhile;
    try {
      const found = await findFolders(
        db.sql,
        'folder',
        wanted.map(({ key }) => key),
      );
      const rows = new Map(found.map((row) => [row.folder + row.owner, row]));
      const missing = wanted.filter(({ key, user, make }) => make && !rows.has(key + user));
      for (const row of missing.length > 0 ? await makeRows(missing) : []) rows.set(row.folder + row.owner, row);
      for (const { folder, owner, etag, modified } of rows.values()) {
        if (meanwhile.has(folder) || meanwhile.has(EVERY_FOLDER)) continue;
        if (cache.size >= MAX_CACHED_STAMPS) cache.clear();
        cache.set(folder, (cache.get(folder) ?? new Map()).set(owner, { etag, modified }));
      }
      return rows;
    } finally {
      changed = undefined;
    }
  });

  function peek(user: string, path: SafePath): FolderStamp | undefined {
    return db.events.current ? cache.get(keyOf(path))?.get(user) : undefined;
  }

  async function find(user: string, path: SafePath, make: boolean): Promise<FolderStamp | undefined> {
    const known = peek(user, path);
    if (known) return known;
    const key = keyOf(path);
    const row = (await lookUp({ user, path, key, make })).get(key + user);
    return row && { etag: row.etag, modified: row.modified };
  }

  return {
    peek,
    recorded: (user, path) => find(user, path, false),
    stamp: (user, path) => find(user, path, true) as Promise<FolderStamp>,
  };
}
