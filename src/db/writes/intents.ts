import type { Sql } from '../database.ts';
import type { IntentRow } from './tables.ts';

export async function insertIntent(sql: Sql, row: IntentRow): Promise<void> {
  await sql.insertInto('writeIntents').values(row).execute();
}

/** False if the row has gone. */
export async function updateIntent(sql: Sql, row: IntentRow): Promise<boolean> {
  return (
    (await sql.updateTable('writeIntents').set(row).where('id', '=', row.id).executeTakeFirst()).numUpdatedRows > 0
  );
}

export async function deleteIntent(sql: Sql, id: string): Promise<void> {
  await sql.deleteFrom('writeIntents').where('id', '=', id).execute();
}

export function findIntent(sql: Sql, id: string): Promise<IntentRow | undefined> {
  return sql.selectFrom('writeIntents').selectAll().where('id', '=', id).executeTakeFirst();
}

/** The table holds only the writes that are running or have just failed, so it is read whole. */
export function allIntents(sql: Sql): Promise<IntentRow[]> {
  return sql.selectFrom('writeIntents').selectAll().execute();
}

/** Leaves out uploads and copies that are still filling their hidden name. */
export function visibleIntents(sql: Sql): Promise<IntentRow[]> {
  return sql.selectFrom('writeIntents').selectAll().where('action', '!=', 'stage').execute();
}
