import type { Sql } from '../database.ts';
import type { SignInAttemptsRow } from './tables.ts';

export async function insertAttempts(sql: Sql, row: SignInAttemptsRow): Promise<void> {
  await sql.insertInto('signInAttempts').values(row).execute();
}

/** Lists the rows that have not expired: all of them, or only the one with this `id`. */
export function listAttempts(sql: Sql, id?: string): Promise<SignInAttemptsRow[]> {
  const query = sql.selectFrom('signInAttempts').selectAll().where('expiresAt', '>', Date.now());
  return (id === undefined ? query : query.where('id', '=', id)).orderBy('expiresAt').execute();
}

/**
 * Deletes expired rows. Then keeps the newest `max` of those that expire by `soon`, and the newest `max` of the rest.
 */
export async function pruneAttempts(sql: Sql, soon: number, max: number): Promise<void> {
  await sql.deleteFrom('signInAttempts').where('expiresAt', '<=', Date.now()).execute();
  for (const side of ['<=', '>'] as const) {
    const newest = sql.selectFrom('signInAttempts').select('id').where('expiresAt', side, soon);
    await sql
      .deleteFrom('signInAttempts')
      .where('expiresAt', side, soon)
      .where('id', 'not in', newest.orderBy('expiresAt', 'desc').limit(max))
      .execute();
  }
}
