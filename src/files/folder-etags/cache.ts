import type { Database } from '../../db/database.ts';
import { findFolders } from '../../db/folder-etags/queries.ts';
import type { FolderRow } from '../../db/folder-etags/tables.ts';
import { batched } from '../../lib/batch.ts';
import { ETAG_TOPIC, EVERY_FOLDER, type Folder, folderKey, folderText, newRow, RowEdit } from './rows.ts';

/** Stands in for a folder's own ETag and mtime, and changes whenever anything below the folder does. */
export interface FolderEtag {
  /** Random, and quoted. */
  readonly etag: string;
  /** Milliseconds since 1970, in whole seconds. It gains at least a second at each change. */
  readonly modified: number;
}

export interface EtagCache {
  /** The ETag, if it is in memory. */
  peek(folder: Folder): FolderEtag | undefined;
  /** The ETag, if there is one. It is safe to ask this of a path that may be a file, or missing. */
  recorded(folder: Folder): Promise<FolderEtag | undefined>;
  /** The ETag of what is known to be a folder, made if it has none. Calls made together share one query. */
  current(folder: Folder): Promise<FolderEtag>;
}

const MAX_CACHED_FOLDERS = 50_000;
/** Longer paths are hashed at each look-up, so that the cache's size has a bound in bytes too. */
const MAX_CACHED_PATH = 256;

interface Wanted {
  readonly folder: Folder;
  readonly key: string;
  /** The path is known to be a folder, so it may be given a row. */
  readonly make: boolean;
}

function etagOf({ etag, modified }: FolderRow): FolderEtag {
  return { etag: `"${etag}"`, modified };
}

/** Hands out folder ETags, from memory where it can. */
export function createCache(db: Database): EtagCache {
  const keys = new Map<string, string>();
  const cache = new Map<string, Map<string, FolderEtag>>();
  /** The keys that have changed since the running look-up began. Its results for them must not be cached. */
  let changed: Set<string> | undefined;

  db.events.on(ETAG_TOPIC, (announced = EVERY_FOLDER) => {
    if (announced === EVERY_FOLDER) cache.clear();
    for (const key of announced.split(' ')) {
      cache.delete(key);
      changed?.add(key);
    }
  });

  function keyOf(folder: Folder): string {
    const text = folderText(folder);
    let key = keys.get(text);
    if (key === undefined) {
      key = folderKey(folder);
      if (keys.size >= MAX_CACHED_FOLDERS) keys.clear();
      if (text.length <= MAX_CACHED_PATH) keys.set(text, key);
    }
    return key;
  }

  function makeRows(missing: readonly Wanted[]): Promise<FolderRow[]> {
    return db.transaction(async (tx) => {
      const edit = await RowEdit.open(tx);
      await edit.load(missing.map(({ key }) => key));
      const rows = missing.map(({ key, folder }) => edit.found(key, folder.space.user) ?? edit.set(newRow(folder)));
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
      const missing = wanted.filter(({ key, folder, make }) => make && !rows.has(key + folder.space.user));
      for (const row of missing.length > 0 ? await makeRows(missing) : []) rows.set(row.folder + row.owner, row);
      for (const row of rows.values()) {
        if (meanwhile.has(row.folder) || meanwhile.has(EVERY_FOLDER)) continue;
        if (cache.size >= MAX_CACHED_FOLDERS) cache.clear();
        cache.set(row.folder, (cache.get(row.folder) ?? new Map()).set(row.owner, etagOf(row)));
      }
      return rows;
    } finally {
      changed = undefined;
    }
  });

  function peek(folder: Folder): FolderEtag | undefined {
    return db.events.current ? cache.get(keyOf(folder))?.get(folder.space.user) : undefined;
  }

  async function find(folder: Folder, make: boolean): Promise<FolderEtag | undefined> {
    const known = peek(folder);
    if (known) return known;
    const key = keyOf(folder);
    const row = (await lookUp({ folder, key, make })).get(key + folder.space.user);
    return row && etagOf(row);
  }

  return {
    peek,
    recorded: (folder) => find(folder, false),
    current: (folder) => find(folder, true) as Promise<FolderEtag>,
  };
}
