import type { Sql } from '../database.ts';
import type { AppPasswordRow } from './tables.ts';

export function findAppPassword(sql: Sql, hash: string): Promise<AppPasswordRow | undefined> {
  return sql.selectFrom('appPasswords').selectAll().where('hash', '=', hash).executeTakeFirst();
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

export async function touchAppPassword(sql: Sql, id: string, lastUsedAt: number): Promise<void> {
  await sql.updateTable('appPasswords').set({ lastUsedAt }).where('id', '=', id).execute();
}

export function takeAppPassword(sql: Sql, user: string, id: string): Promise<AppPasswordRow | undefined> {
  return sql.deleteFrom('appPasswords').where('user', '=', user).where('id', '=', id).returningAll().executeTakeFirst();
}

export async function deleteAppPasswords(sql: Sql, user: string): Promise<void> {
  await sql.deleteFrom('appPasswords').where('user', '=', user).execute();
}
