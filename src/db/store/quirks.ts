import type { Sql } from '../database.ts';
import type { QuirksRow } from './tables.ts';

export function findQuirks(sql: Sql, url: string): Promise<QuirksRow | undefined> {
  return sql.selectFrom('storeQuirks').selectAll().where('url', '=', url).executeTakeFirst();
}

/** Saves what a probe found, and deletes the rows of any earlier `store.url`. */
export async function saveQuirks(sql: Sql, row: QuirksRow): Promise<void> {
  await sql
    .insertInto('storeQuirks')
    .values(row)
    .onConflict((conflict) => conflict.column('url').doUpdateSet(row))
    .execute();
  await sql.deleteFrom('storeQuirks').where('url', '!=', row.url).execute();
}
