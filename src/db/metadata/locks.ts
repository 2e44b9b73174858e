import type { Sql } from '../database.ts';
import type { LockRow } from './tables.ts';

export function liveLocks(sql: Sql, space: string): Promise<LockRow[]> {
  return sql
    .selectFrom('fileLocks')
    .selectAll()
    .where('space', '=', space)
    .where('expiresAt', '>', Date.now())
    .execute();
}

export async function insertLock(sql: Sql, lock: LockRow): Promise<void> {
  await sql.deleteFrom('fileLocks').where('space', '=', lock.space).where('expiresAt', '<=', Date.now()).execute();
  await sql.insertInto('fileLocks').values(lock).execute();
}

export async function extendLock(sql: Sql, token: string, expiresAt: number): Promise<void> {
  await sql.updateTable('fileLocks').set({ expiresAt }).where('token', '=', token).execute();
}

export async function deleteLocks(sql: Sql, locks: readonly LockRow[]): Promise<void> {
  for (const { token } of locks) await sql.deleteFrom('fileLocks').where('token', '=', token).execute();
}
