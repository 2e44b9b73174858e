import { joinPaths, pathFromText } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { isOverridden, recipientsOf } from '../../db/trash/activity.ts';
import { latestRollback, leaveStep, listSteps, updateRollback } from '../../db/trash/rollbacks.ts';
import type { RollbackRow, StepRow } from '../../db/trash/tables.ts';
import { pathKeyOf } from '../../files/activity.ts';
import type { Files } from '../../files/index.ts';
import type { Spaces } from '../../files/space.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { SentShares } from '../sent/types.ts';
import { CHANGED } from './plan.ts';

const PAGE = 200;
const RETRY_MS = 5000;

export interface RunServices extends Runtime {
  readonly store: { readonly spaces: Spaces };
  readonly files: Files;
  readonly sharing: { readonly sent: SentShares };
}

/** Whether trying the step again is pointless. Outages and locks end, but any other refusal would be repeated. */
function isFinal(error: unknown): error is SidecarError {
  return error instanceof SidecarError && error.status < 499 && error.status !== 423 && error.status !== 424;
}

/** No step destroys anything: what it removes or replaces goes to the trash. */
async function takeStep(services: RunServices, rollback: RollbackRow, step: StepRow): Promise<void> {
  const { db, store, files, sharing } = services;
  const { id, shareId, user, createdAt } = rollback;
  const { location } = await sharing.sent.get(shareId, undefined);
  const space = store.spaces.open(location.space, user);
  const by = { user, rollback: { id, shareId, root: location.path, undoes: rollback.undoes === 1 } };
  const path = joinPaths(location.path, pathFromText(step.path));
  const source = step.source === null ? undefined : joinPaths(location.path, pathFromText(step.source));

  // Somebody may have changed the file since the plan was made, such as the holder of a lock that the rollback waited
  // for.
  const pathKey = pathKeyOf({ space: space.id, path: source ?? path });
  if (await isOverridden(db.sql, { pathKey, position: createdAt * 1000 }, await recipientsOf(db.sql, shareId)))
    throw new SidecarError(409, 'changed_since', CHANGED);

  try {
    if (step.trashId !== null) await files.trash.restore(space, step.trashId, by, path);
    else if (source) await files.inSpace(space).move(source, path, { by, overwrite: false });
    else await files.inSpace(space).remove(path, { by });
  } catch (error) {
    // If the root is missing, the rollback waits. Otherwise an unmounted disk would make it skip every step for good.
    if (isFinal(error) && !(await space.backend.stat(location.path)))
      throw new SidecarError(503, 'root_missing', 'What was shared is no longer there.');
    throw error;
  }
}

/** Takes a share's rollback as far as it goes. Progress is stored after each step, so a restart repeats at most one. */
export async function runRollback(services: RunServices, shareId: string, signal: AbortSignal): Promise<void> {
  const { db, jobs, log } = services;
  const rollback = await latestRollback(db.sql, shareId);
  if (!rollback || rollback.dueAt === null) return;
  const { id, stepsTotal, stepsDone: resumedAt } = rollback;
  try {
    for (let done = resumedAt; done < stepsTotal; done += PAGE) {
      for (const step of await listSteps(db.sql, id, done, PAGE)) {
        if (signal.aborted) return;
        try {
          if (step.action !== 'leave') await takeStep(services, rollback, step);
        } catch (error) {
          if (!isFinal(error)) throw error;
          const wasTakenBefore = error.status === 404 && step.position === resumedAt;
          if (!wasTakenBefore) await leaveStep(db.sql, step, error.message);
        }
        await updateRollback(db.sql, id, { stepsDone: step.position + 1, reason: null });
      }
    }
    await updateRollback(db.sql, id, { dueAt: null });
  } catch (error) {
    const reason = error instanceof SidecarError ? error.message : 'A step failed.';
    if (reason !== rollback.reason) log.warn({ err: error, share: shareId }, 'a rollback waits');
    await updateRollback(db.sql, id, { reason, dueAt: jobs.clock.now() + RETRY_MS });
  }
}
