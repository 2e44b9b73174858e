import { deleteAllItems, deleteOpenItems } from '../db/copies/items.ts';
import { updateJob, updateOpenJob } from '../db/copies/jobs.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import type { Transaction } from '../db/database.ts';
import { codeOf } from '../lib/errors.ts';
import { backoffMs } from '../lib/jobs/index.ts';
import { clearAlert, raiseAlert } from '../users/alerts.ts';
import { FAILED_RUNS_BEFORE_ALERT, MIRROR_RETRY_MS } from './limits.ts';
import { NO_PROGRESS } from './progress.ts';
import { mayPass, reasonOf } from './run.ts';

/** Announced with the id of a job that was cancelled, and with no id when one is due. */
export const COPY_TOPIC = 'copy';
const SHARE_ENDED = ['no_such_share', 'share_not_open'];

// biome-ignore format: a table
export const NOT_BEGUN = {
  ...NO_PROGRESS, state: 'queued', reason: null, listed: 0, bytesMoving: 0, bytesPerSecond: 0, waitingSince: null,
  finishedAt: null, nextRunAt: null,
} as const;

/** Begins a mirror's next run. Returns undefined if another worker just has. `now` comes from `jobs.clock`. */
export async function beginRun({ sql }: Transaction, job: CopyJobRow, now: number): Promise<CopyJobRow | undefined> {
  const next = await updateJob(sql, job, { ...NOT_BEGUN, dueAt: now, runAt: Math.max(Date.now(), job.runAt + 1) });
  if (next) await deleteAllItems(sql, job.id);
  return next;
}

/** Ends a run, as failed if there is an `error` or a file has failed. Raises an alert if the owner needs to act. */
export async function endRun(tx: Transaction, job: CopyJobRow, now: number, error?: unknown): Promise<void> {
  const { id, user, everyMs, filesFailed } = job;
  const undeleted = job.deletes && job.listingFailed ? ' Nothing was deleted, since a folder could not be listed.' : '';
  const someFailed = filesFailed > 0 ? `${filesFailed} of the files could not be copied.${undeleted}` : null;
  const reason = error === undefined ? someFailed : reasonOf(error);
  const failedRuns = reason === null ? 0 : job.failedRuns + 1;
  const goesOn = job.kind === 'mirror' && !SHARE_ENDED.includes(codeOf(error) ?? '');
  // Count the interval from the start of this run, so that the schedule does not drift.
  let pauseMs =
    everyMs && Math.max(everyMs - Math.max(Date.now() - job.runAt, 0), Math.min(everyMs, MIRROR_RETRY_MS) / 10);
  if (pauseMs && error !== undefined && mayPass(error)) pauseMs = backoffMs(failedRuns, MIRROR_RETRY_MS, pauseMs);

  const ended = await updateOpenJob(tx.sql, job, {
    state: reason === null ? 'done' : 'failed',
    reason,
    failedRuns,
    finishedAt: Date.now(),
    nextRunAt: goesOn && pauseMs ? now + Math.round(pauseMs) : null,
    ...(error === undefined && { listed: 1 }),
    ...(reason === null && { succeededAt: Date.now() }),
  });
  if (!ended) return;
  await deleteOpenItems(tx.sql, id);
  const alert = { user, subject: id, name: job.shareName, detail: reason ?? undefined };
  if (reason === null) await clearAlerts(tx, id);
  else if (!goesOn) await raiseAlert(tx, { ...alert, kind: 'copy-failed' });
  else if (failedRuns >= FAILED_RUNS_BEFORE_ALERT) await raiseAlert(tx, { ...alert, kind: 'mirror-failing' });
}

export async function cancelJob(tx: Transaction, job: CopyJobRow): Promise<void> {
  const changes = {
    state: 'cancelled',
    reason: null,
    finishedAt: job.finishedAt ?? Date.now(),
    nextRunAt: null,
  } as const;
  if (!(await (job.kind === 'mirror' ? updateJob : updateOpenJob)(tx.sql, job, changes))) return;
  await deleteOpenItems(tx.sql, job.id);
  await clearAlerts(tx, job.id);
  tx.announce(COPY_TOPIC, job.id);
}

async function clearAlerts(tx: Transaction, id: string): Promise<void> {
  for (const kind of ['mirror-failing', 'copy-failed'] as const) await clearAlert(tx, kind, id);
}
