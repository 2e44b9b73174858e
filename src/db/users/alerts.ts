import { sql as raw } from 'kysely';
import type { Sql } from '../database.ts';
import type { AlertRow } from './tables.ts';

/** False if the user has an alert of that kind and subject already. */
export async function insertAlert(sql: Sql, row: AlertRow): Promise<boolean> {
  const insert = sql
    .insertInto('alerts')
    .values(row)
    .onConflict((conflict) => conflict.doNothing());
  return (await insert.returning('id').execute()).length > 0;
}

export async function deleteAlerts(sql: Sql, kind: string, subject: string): Promise<void> {
  await sql.deleteFrom('alerts').where('kind', '=', kind).where('subject', '=', subject).execute();
}

export function openAlerts(sql: Sql, user: string, limit: number): Promise<AlertRow[]> {
  const open = sql.selectFrom('alerts').selectAll().where('user', '=', user).where('dismissed', '=', 0);
  return open.orderBy('createdAt', 'desc').limit(limit).execute();
}

/** Dismisses one alert, or all of the user's without `id`. The row stays, so that the alert is not raised again. */
export async function dismissAlerts(sql: Sql, user: string, id?: string): Promise<void> {
  const own = sql.updateTable('alerts').set({ dismissed: 1 }).where('user', '=', user);
  await (id === undefined ? own : own.where('id', '=', id)).execute();
}

/** Marks the unmailed alerts as mailed and returns them, in one statement, so that no two replicas get the same one. */
export function takeUnmailedAlerts(sql: Sql): Promise<AlertRow[]> {
  return sql.updateTable('alerts').set({ mailed: 1 }).where('mailed', '=', raw.lit(0)).returningAll().execute();
}
