import { pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { Database } from '../../db/database.ts';
import { findActivity, insertActivity, updateActivity } from '../../db/trash/activity.ts';
import { nextPosition } from '../../files/activity.ts';
import type { FileSystem } from '../../files/file-system.ts';
import { HOUR_MS } from '../../files/trash/items.ts';
import type { Grant } from '../sent/types.ts';

interface Reads {
  readonly grant: Grant;
  /** The file, or the nearest folder that holds all that was read. */
  path: SafePath;
  count: number;
}

const NOT_A_CHANGE = {
  action: 'read',
  pathKey: '',
  source: null,
  rootDepth: 0,
  isFolder: 0,
  created: 0,
  size: null,
  etag: null,
  modifiedBy: 0,
  trashId: null,
  keptAt: null,
  rollbackId: null,
  undoes: 0,
  undone: 0,
} as const;

function commonStart(one: SafePath, other: SafePath): SafePath {
  const differs = one.findIndex((name, index) => name !== other[index]);
  return differs < 0 ? one : slicePath(one, 0, differs);
}

/** Sums up each share's downloads in memory, into one row an hour, so that a download waits for no database. */
export class ReadCounter {
  #reads = new Map<string, Reads>();

  note(grant: Grant, path: SafePath): void {
    const reads = this.#reads.get(grant.id);
    if (!reads) return void this.#reads.set(grant.id, { grant, path, count: 1 });
    reads.count++;
    reads.path = commonStart(reads.path, path);
  }

  async flush(db: Database): Promise<void> {
    const all = [...this.#reads.values()];
    this.#reads = new Map();
    if (all.length === 0) return;
    await db.transaction(async ({ sql, lock }) => {
      await lock('reads');
      for (const { grant, path, count } of all) {
        const now = { at: Date.now(), position: nextPosition() };
        const id = `${grant.id} ${Math.floor(now.at / HOUR_MS)}`;
        const row = await findActivity(sql, id);
        const sum = {
          ...now,
          path: pathToText(row ? commonStart(pathFromText(row.path), path) : path),
          count: Math.min(count + (row?.count ?? 0), 2 ** 31 - 1),
        };
        const about = { id, space: grant.location.space, by: grant.shareWith, shareId: grant.id };
        await (row ? updateActivity(sql, id, sum) : insertActivity(sql, { ...NOT_A_CHANGE, ...about, ...sum }));
      }
    });
  }
}

export function countReads(inner: FileSystem, counter: ReadCounter, grant: Grant): FileSystem {
  return {
    ...inner,
    async read(path, options) {
      const download = await inner.read(path, options);
      if (download.status < 300 && !options?.headOnly) counter.note(grant, path);
      return download;
    },
  };
}
