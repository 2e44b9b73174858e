import type { Insertable } from 'kysely';
import type { Sql } from '../database.ts';
import type { SignInRow } from './tables.ts';

export function findSignIn(sql: Sql, id: string): Promise<SignInRow | undefined> {
  return sql
    .selectFrom('signIns')
    .selectAll()
    .where('id', '=', id)
    .where('expiresAt', '>', Date.now())
    .executeTakeFirst();
}

/**
 * Adds a sign-in, and keeps the user's newest `max` with the same method and MFA status. Each kind is counted
 * separately, so that someone with a stolen password cannot push out the sessions that have MFA.
 */
export async function insertSignIn(sql: Sql, row: Insertable<SignInRow>, max: number): Promise<void> {
  const alike = sql.selectFrom('signIns').select('id').where('user', '=', row.user).where('mfa', '=', row.mfa);
  const surplus = (await alike.where('method', '=', row.method).orderBy('createdAt', 'desc').execute()).slice(max - 1);
  for (const { id } of surplus) await takeSignIn(sql, id);
  await sql.insertInto('signIns').values(row).execute();
}

/** Deletes a sign-in and returns it. Of several concurrent callers, only one gets it. */
export function takeSignIn(sql: Sql, id: string): Promise<SignInRow | undefined> {
  return sql.deleteFrom('signIns').where('id', '=', id).returningAll().executeTakeFirst();
}

export function liveSignIns(sql: Sql, user: string): Promise<SignInRow[]> {
  const live = sql.selectFrom('signIns').selectAll().where('user', '=', user).where('expiresAt', '>', Date.now());
  return live.orderBy('createdAt', 'desc').execute();
}

export async function touchSignIn(sql: Sql, id: string, seen: Pick<SignInRow, 'client' | 'browser'>): Promise<void> {
  await sql
    .updateTable('signIns')
    .set({ ...seen, lastUsedAt: Date.now() })
    .where('id', '=', id)
    .execute();
}

/** Deletes one sign-in, or all of the user's without `id`. Returns how many were deleted. */
export async function deleteSignIns(sql: Sql, user: string, id?: string): Promise<number> {
  const own = sql.deleteFrom('signIns').where('user', '=', user);
  return (await (id === undefined ? own : own.where('id', '=', id)).returning('id').execute()).length;
}

/** Ends all the user's sign-ins but `keep`, which loses its MFA status, and deletes their MFA app passwords. */
export async function withdrawMfa(sql: Sql, user: string, keep = ''): Promise<void> {
  await sql.deleteFrom('signIns').where('user', '=', user).where('id', '!=', keep).execute();
  await sql.updateTable('signIns').set({ mfa: 0 }).where('user', '=', user).execute();
  await sql.deleteFrom('appPasswords').where('user', '=', user).where('mfa', '=', 1).execute();
}

export async function deleteEveryCredential(sql: Sql): Promise<void> {
  await sql.deleteFrom('signIns').execute();
  await sql.deleteFrom('appPasswords').execute();
  await sql.deleteFrom('recoveryCodes').execute();
}
