import type { Sql } from '../database.ts';
import type { LockAlias } from './tables.ts';

export async function saveLockAlias(sql: Sql, row: LockAlias): Promise<void> {
  await sql.deleteFrom('lockAliases').where('expiresAt', '<', Date.now()).execute();
  await sql
    .insertInto('lockAliases')
    .values(row)
    .onConflict((conflict) => conflict.column('alias').doUpdateSet({ token: row.token, expiresAt: row.expiresAt }))
    .execute();
}

export async function findLockAlias(sql: Sql, alias: string): Promise<string | undefined> {
  const query = sql.selectFrom('lockAliases').select('token').where('alias', '=', alias);
  return (await query.where('expiresAt', '>=', Date.now()).executeTakeFirst())?.token;
}

export async function forgetLockAlias(sql: Sql, alias: string): Promise<void> {
  await sql.deleteFrom('lockAliases').where('alias', '=', alias).execute();
}
