import type { Sql } from '../database.ts';
import type { AccountRow, ClaimedGroupRow } from './tables.ts';

export interface Account extends AccountRow {
  readonly groups: readonly ClaimedGroupRow[];
  readonly hasTotp: boolean;
}

export async function findAccount(sql: Sql, user: string): Promise<Account | undefined> {
  const row = await sql
    .selectFrom('accounts')
    .leftJoin('authenticators', 'authenticators.user', 'accounts.user')
    .selectAll('accounts')
    .select('authenticators.enabled')
    .where('accounts.user', '=', user)
    .executeTakeFirst();
  if (!row) return undefined;
  const { enabled, ...account } = row;
  const groups = await sql.selectFrom('claimedGroups').selectAll().where('user', '=', user).execute();
  return { ...account, groups, hasTotp: enabled === 1 };
}

export function listAccounts(sql: Sql): Promise<AccountRow[]> {
  return sql.selectFrom('accounts').selectAll().execute();
}

export async function namesFoldingTo(sql: Sql, folded: string): Promise<string[]> {
  const rows = await sql.selectFrom('accounts').select('user').where('folded', '=', folded).execute();
  return rows.map((row) => row.user);
}

export async function nameOfSubject(sql: Sql, issuer: string, subject: string): Promise<string | undefined> {
  const query = sql.selectFrom('accounts').select('user').where('issuer', '=', issuer).where('subject', '=', subject);
  return (await query.executeTakeFirst())?.user;
}

export async function insertAccount(sql: Sql, user: string, folded: string): Promise<void> {
  await sql
    .insertInto('accounts')
    .values({ user, folded, providerMfa: 0, wantsMail: 1, createdAt: Date.now() })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

export async function updateAccount(sql: Sql, user: string, change: Partial<AccountRow>): Promise<void> {
  await sql.updateTable('accounts').set(change).where('user', '=', user).execute();
}

export async function replaceGroups(
  sql: Sql,
  user: string,
  names: readonly string[],
  expiresAt: number,
): Promise<void> {
  await sql.deleteFrom('claimedGroups').where('user', '=', user).execute();
  const rows = names.map((name) => ({ user, name, expiresAt }));
  if (rows.length > 0) await sql.insertInto('claimedGroups').values(rows).execute();
}

export async function claimedMembers(sql: Sql, group: string): Promise<string[]> {
  const query = sql.selectFrom('claimedGroups').select('user').where('name', '=', group);
  return (await query.where('expiresAt', '>', Date.now()).execute()).map((row) => row.user);
}

const OWNED = [
  'accounts',
  'claimedGroups',
  'signIns',
  'appPasswords',
  'authenticators',
  'recoveryCodes',
  'userSshKeys',
  'alerts',
] as const;

export async function deleteAccount(sql: Sql, user: string): Promise<void> {
  for (const table of OWNED) await sql.deleteFrom(table).where('user', '=', user).execute();
}

export async function deleteExpired(sql: Sql): Promise<void> {
  for (const table of ['signIns', 'appPasswords', 'claimedGroups', 'quotas'] as const) {
    await sql.deleteFrom(table).where('expiresAt', '<=', Date.now()).execute();
  }
}
