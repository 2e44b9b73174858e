import type { Sql } from '../database.ts';
import type { AppPasswordRow } from './tables.ts';

export function findAppPassword(sql: Sql, hashes: readonly string[]): Promise<AppPasswordRow | undefined> {
  return sql.selectFrom('appPasswords').selectAll().where('hash', 'in', hashes).executeTakeFirst();
}

export function liveAppPasswords(sql: Sql, user: string): Promise<AppPasswordRow[]> {
  return sql
    .selectFrom('appPasswords')
    .selectAll()
    .where('user', '=', user)
    .where((where) => where('expiresAt', 'is', null).or('expiresAt', '>', Date.now()))
    .orderBy('createdAt')
    .execute();
}

export async function insertAppPassword(sql: Sql, row: AppPasswordRow): Promise<void> {
  await sql.insertInto('appPasswords').values(row).execute();
}

export async function updateAppPassword(sql: Sql, id: string, change: Partial<AppPasswordRow>): Promise<void> {
  await sql.updateTable('appPasswords').set(change).where('id', '=', id).execute();
}

/** Does nothing if a sign-in has replaced the refused password meanwhile. */
export async function pauseAppPassword(sql: Sql, id: string, refused: string): Promise<void> {
  const pause = sql.updateTable('appPasswords').set({ paused: 1, sealedPassword: null });
  await pause.where('id', '=', id).where('sealedPassword', '=', refused).execute();
}

export function takeAppPassword(sql: Sql, user: string, id: string): Promise<AppPasswordRow | undefined> {
  return sql.deleteFrom('appPasswords').where('user', '=', user).where('id', '=', id).returningAll().executeTakeFirst();
}

export async function deleteAppPasswords(sql: Sql, user: string): Promise<number> {
  return (await sql.deleteFrom('appPasswords').where('user', '=', user).returning('id').execute()).length;
}
