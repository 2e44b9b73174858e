import type { Sql } from '../database.ts';
import type { SignInAttemptsRow } from './tables.ts';

export async function insertAttempts(sql: Sql, row: SignInAttemptsRow): Promise<void> {
  await sql.insertInto('signInAttempts').values(row).execute();
}

/** Lists the rows that have not expired: all of them, or only the one with this `id`. */
export function listAttempts(sql: Sql, now: number, id?: string): Promise<SignInAttemptsRow[]> {
  const query = sql.selectFrom('signInAttempts').selectAll().where('expiresAt', '>', now);
  return (id === undefined ? query : query.where('id', '=', id)).orderBy('expiresAt').execute();
}

/** Deletes expired rows. Keeps the newest `max` of those that expire within `soonMs`, and as many of the rest. */
export async function pruneAttempts(sql: Sql, now: number, soonMs: number, max: number): Promise<void> {
  const soon = now + soonMs;
  await sql.deleteFrom('signInAttempts').where('expiresAt', '<=', now).execute();
  for (const side of ['<=', '>'] as const) {
    const newest = sql.selectFrom('signInAttempts').select('id').where('expiresAt', side, soon);
    await sql
      .deleteFrom('signInAttempts')
      .where('expiresAt', side, soon)
      .where('id', 'not in', newest.orderBy('expiresAt', 'desc').limit(max))
      .execute();
  }
}
