import { inBatches } from '../batches.ts';
import type { Sql } from '../database.ts';
import type { FolderRow, ScanRow } from './tables.ts';

/** The rows of every owner whose `column` is one of `keys`. */
export async function findFolders(sql: Sql, column: 'folder' | 'parent', keys: Iterable<string>): Promise<FolderRow[]> {
  let rows: FolderRow[] = [];
  for (const part of inBatches([...new Set(keys)])) {
    rows = rows.concat(await sql.selectFrom('folderStamps').selectAll().where(column, 'in', part).execute());
  }
  return rows;
}

export async function saveFolders(sql: Sql, rows: readonly FolderRow[]): Promise<void> {
  for (const part of inBatches(rows)) {
    await sql
      .insertInto('folderStamps')
      .values(part)
      .onConflict((conflict) =>
        conflict.columns(['folder', 'owner']).doUpdateSet(({ ref }) => ({
          etag: ref('excluded.etag'),
          modified: ref('excluded.modified'),
          issuedAt: ref('excluded.issuedAt'),
          digest: ref('excluded.digest'),
          entries: ref('excluded.entries'),
        })),
      )
      .execute();
  }
}

/** Removes these folders and all below them, for one owner or for all. Returns the folders that had a row. */
export async function removeTrees(sql: Sql, roots: readonly string[], owner?: string): Promise<string[]> {
  const removed: string[] = [];
  let column: 'folder' | 'parent' = 'folder';
  for (let level = roots; level.length > 0; column = 'parent') {
    const next: string[] = column === 'folder' ? [...roots] : [];
    for (const part of inBatches(level)) {
      const query = sql.deleteFrom('folderStamps').where(column, 'in', part);
      const rows = await (owner === undefined ? query : query.where('owner', '=', owner)).returning('folder').execute();
      for (const { folder } of rows) {
        removed.push(folder);
        if (column === 'parent') next.push(folder);
      }
    }
    level = next;
  }
  return removed;
}

export function findScan(sql: Sql, folder: string, owner: string): Promise<ScanRow | undefined> {
  return sql
    .selectFrom('folderScans')
    .selectAll()
    .where('folder', '=', folder)
    .where('owner', '=', owner)
    .executeTakeFirst();
}

export async function saveScan(sql: Sql, scan: ScanRow): Promise<void> {
  const { startedAt, nextAt } = scan;
  await sql
    .insertInto('folderScans')
    .values(scan)
    .onConflict((conflict) => conflict.columns(['folder', 'owner']).doUpdateSet({ startedAt, nextAt }))
    .execute();
}
