import type { Sql } from '../database.ts';
import type { CopyJobRow } from './tables.ts';

type Run = Pick<CopyJobRow, 'id' | 'runAt'>;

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

/** Includes running jobs, because their replica may have died, and mirrors whose next run is due. */
export function dueJobs(sql: Sql, now: number): Promise<DueJob[]> {
  return sql
    .selectFrom('copyJobs')
    .leftJoin('receivedShares', 'receivedShares.id', 'copyJobs.shareId')
    .select(['copyJobs.id', 'copyJobs.user', 'receivedShares.peer'])
    .where((is) => is.or([is.and([is('finishedAt', 'is', null), is('dueAt', '<=', now)]), is('nextRunAt', '<=', now)]))
    .orderBy('copyJobs.dueAt')
    .execute();
}

/** Changes a job whatever its state, unless another run has begun. Gives the job as it is then. */
export function updateJob(sql: Sql, { id, runAt }: Run, changes: Partial<CopyJobRow>): Promise<CopyJobRow | undefined> {
  const query = sql.updateTable('copyJobs').set(changes).where('id', '=', id).where('runAt', '=', runAt);
  return query.returningAll().executeTakeFirst();
}

/** False if the run has ended, which nothing undoes. */
export async function updateOpenJob(sql: Sql, { id, runAt }: Run, changes: Partial<CopyJobRow>): Promise<boolean> {
  const query = sql.updateTable('copyJobs').set(changes).where('id', '=', id).where('runAt', '=', runAt);
  return (await query.where('finishedAt', 'is', null).executeTakeFirst()).numUpdatedRows > 0;
}

/** A mirror stays until it is cancelled. */
export async function jobsEndedBefore(sql: Sql, time: number): Promise<string[]> {
  const ended = sql.selectFrom('copyJobs').select('id').where('finishedAt', '<', time);
  const rows = await ended
    .where((is) => is.or([is('kind', '!=', 'mirror'), is('state', '=', 'cancelled')]))
    .limit(100)
    .execute();
  return rows.map((row) => row.id);
}

export async function deleteJobs(sql: Sql, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return;
  // The jobs are deleted first, which waits for any worker that holds a job's row and may still be adding items.
  await sql.deleteFrom('copyJobs').where('id', 'in', ids).execute();
  await sql.deleteFrom('copyItems').where('jobId', 'in', ids).execute();
  await sql.deleteFrom('mirrorEntries').where('jobId', 'in', ids).execute();
}

export async function withdrawMfaFromJobs(sql: Sql, user: string): Promise<void> {
  await sql.updateTable('copyJobs').set({ mfa: -1 }).where('user', '=', user).where('mfa', '=', 1).execute();
}

/** A running job stops at its next save. */
export async function deleteJobsOf(sql: Sql, user: string): Promise<void> {
  const ids = (await jobsOf(sql, user)).map(({ id }) => id);
  await deleteJobs(sql, ids);
}
