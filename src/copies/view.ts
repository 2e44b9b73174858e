import type { CopyJobRow } from '../db/copies/tables.ts';
import type { SteadyClock } from '../lib/jobs/clock.ts';
import type { CopyJob } from './types.ts';

function scheduleOf(row: CopyJobRow, clock: SteadyClock): Partial<CopyJob> {
  return {
    delete: row.deletes === 1,
    everySeconds: row.everyMs === null ? undefined : row.everyMs / 1000,
    lastRunAt: row.runAt,
    lastSuccessAt: row.succeededAt ?? undefined,
    nextRunAt: row.nextRunAt === null ? undefined : clock.toSystemTime(row.nextRunAt),
    failedRuns: row.failedRuns,
  };
}

export function viewOf(row: CopyJobRow, clock: SteadyClock): CopyJob {
  const { id, user, kind, shareId, shareName, destination, state, createdAt } = row;
  const { filesTotal, filesDone, filesFailed, filesKept, filesDeleted } = row;
  const isRunning = state === 'running';
  const bytesDone = row.bytesDone + (isRunning ? row.bytesMoving : 0);
  const bytesTotal = Math.max(row.bytesTotal, bytesDone);
  const bytesPerSecond = isRunning ? row.bytesPerSecond : undefined;
  return {
    ...{ id, user, kind, shareId, shareName, destination, state, createdAt },
    ...{ filesTotal, filesDone, filesFailed, filesKept, filesDeleted, bytesTotal, bytesDone, bytesPerSecond },
    overwrite: row.overwrite === 1,
    listed: row.listed === 1,
    reason: row.reason ?? undefined,
    secondsLeft: bytesPerSecond ? Math.ceil((bytesTotal - bytesDone) / bytesPerSecond) : undefined,
    finishedAt: row.finishedAt ?? undefined,
    mirror: kind === 'mirror',
    ...(kind === 'mirror' && scheduleOf(row, clock)),
  };
}
