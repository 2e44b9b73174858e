import type { Sql } from '../database.ts';
import type { DirectoryRow } from './tables.ts';

export function findDirectory(sql: Sql, url: string): Promise<DirectoryRow | undefined> {
  return sql.selectFrom('directories').selectAll().where('url', '=', url).executeTakeFirst();
}

export async function saveDirectory(sql: Sql, row: DirectoryRow): Promise<void> {
  await sql
    .insertInto('directories')
    .values(row)
    .onConflict((conflict) => conflict.column('url').doUpdateSet(row))
    .execute();
}
