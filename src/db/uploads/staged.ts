import type { Sql } from '../database.ts';
import type { StagedUpload } from './tables.ts';

export async function recordStaged(sql: Sql, upload: StagedUpload): Promise<void> {
  await sql.insertInto('stagedUploads').values(upload).execute();
}

export async function forgetStaged(sql: Sql, id: string): Promise<void> {
  await sql.deleteFrom('stagedUploads').where('id', '=', id).execute();
}

export async function markStaged(sql: Sql, ids: readonly string[], aliveAt: number): Promise<void> {
  if (ids.length > 0) await sql.updateTable('stagedUploads').set({ aliveAt }).where('id', 'in', ids).execute();
}

/** The longest silent first. */
export function stagedSilentSince(sql: Sql, time: number, limit: number): Promise<StagedUpload[]> {
  return sql
    .selectFrom('stagedUploads')
    .selectAll()
    .where('aliveAt', '<', time)
    .orderBy('aliveAt')
    .limit(limit)
    .execute();
}
