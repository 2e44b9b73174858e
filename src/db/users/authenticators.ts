import type { Sql } from '../database.ts';
import type { AuthenticatorRow } from './tables.ts';

export function findAuthenticator(sql: Sql, user: string): Promise<AuthenticatorRow | undefined> {
  return sql.selectFrom('authenticators').selectAll().where('user', '=', user).executeTakeFirst();
}

export async function insertAuthenticator(sql: Sql, row: AuthenticatorRow): Promise<void> {
  await sql.insertInto('authenticators').values(row).execute();
}

export async function updateAuthenticator(sql: Sql, user: string, change: Partial<AuthenticatorRow>): Promise<void> {
  await sql.updateTable('authenticators').set(change).where('user', '=', user).execute();
}

export async function deleteAuthenticator(sql: Sql, user: string): Promise<void> {
  await sql.deleteFrom('authenticators').where('user', '=', user).execute();
  await replaceRecoveryCodes(sql, user, []);
}

export async function replaceRecoveryCodes(sql: Sql, user: string, hashes: readonly string[]): Promise<void> {
  await sql.deleteFrom('recoveryCodes').where('user', '=', user).execute();
  const rows = hashes.map((hash) => ({ user, hash }));
  if (rows.length > 0) await sql.insertInto('recoveryCodes').values(rows).execute();
}

export async function takeRecoveryCode(sql: Sql, user: string, hash: string): Promise<boolean> {
  const query = sql.deleteFrom('recoveryCodes').where('user', '=', user).where('hash', '=', hash);
  return (await query.executeTakeFirst()).numDeletedRows > 0n;
}

export async function countRecoveryCodes(sql: Sql, user: string): Promise<number> {
  return (await sql.selectFrom('recoveryCodes').select('hash').where('user', '=', user).execute()).length;
}
