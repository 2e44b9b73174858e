import type { Sql } from '../database.ts';
import { originalOf } from './quota.ts';
import type { RollbackRow, StepRow } from './tables.ts';

export async function insertRollback(sql: Sql, row: RollbackRow): Promise<void> {
  await sql.insertInto('rollbacks').values(row).execute();
}

export async function updateRollback(sql: Sql, id: string, changes: Partial<RollbackRow>): Promise<void> {
  await sql.updateTable('rollbacks').set(changes).where('id', '=', id).execute();
}

export function latestRollback(sql: Sql, shareId: string): Promise<RollbackRow | undefined> {
  const rows = sql.selectFrom('rollbacks').selectAll().where('shareId', '=', shareId);
  return rows.orderBy('createdAt', 'desc').limit(1).executeTakeFirst();
}

/** The latest rollback of a share, of its original, or of any reshare of that. They all work on the same files. */
export function latestRelatedRollback(sql: Sql, shareId: string): Promise<RollbackRow | undefined> {
  const original = originalOf(sql, shareId);
  const shares = sql
    .selectFrom('sentShares')
    .select('id')
    .where((is) => is.or([is('id', '=', original), is('parentId', '=', original)]));
  const rows = sql.selectFrom('rollbacks').selectAll().where('shareId', 'in', shares);
  return rows.orderBy('createdAt', 'desc').limit(1).executeTakeFirst();
}

export function dueRollbacks(sql: Sql, now: number): Promise<RollbackRow[]> {
  return sql.selectFrom('rollbacks').selectAll().where('dueAt', '<=', now).orderBy('dueAt').limit(100).execute();
}

export async function insertSteps(sql: Sql, rows: readonly StepRow[]): Promise<void> {
  if (rows.length > 0) await sql.insertInto('rollbackSteps').values(rows).execute();
}

export function listSteps(sql: Sql, rollbackId: string, from: number, limit: number): Promise<StepRow[]> {
  const rows = sql.selectFrom('rollbackSteps').selectAll().where('rollbackId', '=', rollbackId);
  return rows.where('position', '>=', from).orderBy('position').limit(limit).execute();
}

export async function leaveStep(sql: Sql, { rollbackId, position }: StepRow, reason: string): Promise<void> {
  const rows = sql.updateTable('rollbackSteps').set({ action: 'leave', reason });
  await rows.where('rollbackId', '=', rollbackId).where('position', '=', position).execute();
}

export async function pruneRollbacks(sql: Sql, before: number): Promise<void> {
  const old = sql.selectFrom('rollbacks').select('id').where('createdAt', '<', before);
  await sql.deleteFrom('rollbackSteps').where('rollbackId', 'in', old).execute();
  await sql.deleteFrom('rollbacks').where('createdAt', '<', before).execute();
}
