import type { Sql } from '../database.ts';
import type { CopyJobRow } from './tables.ts';

export async function insertJob(sql: Sql, job: CopyJobRow): Promise<void> {
  await sql.insertInto('copyJobs').values(job).execute();
}

export function findJob(sql: Sql, id: string): Promise<CopyJobRow | undefined> {
  return sql.selectFrom('copyJobs').selectAll().where('id', '=', id).executeTakeFirst();
}

export function jobsOf(sql: Sql, user: string): Promise<CopyJobRow[]> {
  return sql.selectFrom('copyJobs').selectAll().where('user', '=', user).orderBy('createdAt', 'desc').execute();
}

export interface DueJob {
  readonly id: string;
  readonly user: string;
  readonly peer: string | null;
}

/** Running jobs are among them, because their replica may have died. */
export function dueJobs(sql: Sql, now: number): Promise<DueJob[]> {
  return sql
    .selectFrom('copyJobs')
    .leftJoin('receivedShares', 'receivedShares.id', 'copyJobs.shareId')
    .select(['copyJobs.id', 'copyJobs.user', 'receivedShares.peer'])
    .where('copyJobs.finishedAt', 'is', null)
    .where('copyJobs.dueAt', '<=', now)
    .orderBy('copyJobs.dueAt')
    .execute();
}

/** False if the job has ended, which nothing undoes. */
export async function updateJob(sql: Sql, id: string, changes: Partial<CopyJobRow>): Promise<boolean> {
  const query = sql.updateTable('copyJobs').set(changes).where('id', '=', id).where('finishedAt', 'is', null);
  return (await query.executeTakeFirst()).numUpdatedRows > 0;
}

export async function jobsEndedBefore(sql: Sql, time: number): Promise<string[]> {
  const rows = await sql.selectFrom('copyJobs').select('id').where('finishedAt', '<', time).limit(100).execute();
  return rows.map((row) => row.id);
}

export async function deleteJobs(sql: Sql, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return;
  // The jobs first: a worker that is saving holds its job's row, and may be adding items.
  await sql.deleteFrom('copyJobs').where('id', 'in', ids).execute();
  await sql.deleteFrom('copyItems').where('jobId', 'in', ids).execute();
}

/** A running one stops at its next save. */
export async function deleteJobsOf(sql: Sql, user: string): Promise<void> {
  const ids = (await jobsOf(sql, user)).map(({ id }) => id);
  await deleteJobs(sql, ids);
}
