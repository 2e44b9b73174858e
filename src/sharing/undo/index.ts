import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pathFromText, pathToText, ROOT, slicePath } from '../../dav/path.ts';
import { flagOf } from '../../db/sharing/tables.ts';
import { type Changes, listActivity, markUndone, pruneActivity, recipientsOf } from '../../db/trash/activity.ts';
import * as rows from '../../db/trash/rollbacks.ts';
import type { ActivityRow, RollbackRow } from '../../db/trash/tables.ts';
import { nextPosition } from '../../files/activity.ts';
import { DAY_MS, HOUR_MS } from '../../files/trash/items.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Queue } from '../../lib/jobs/index.ts';
import type { SentShare } from '../sent/types.ts';
import type { ShareFiles } from '../share-files/index.ts';
import { planSteps, type Step } from './plan.ts';
import { Preview } from './preview.ts';
import { type RunServices, runRollback } from './run.ts';
import { type SpaceServices, spaceToChange } from './spaces.ts';

const ACTIVITY_DAYS = 90;
const BATCH = 500;
/** This limit exists because a plan is held in memory. */
const MAX_STEPS = 200_000;

export interface Activity {
  readonly at: number;
  readonly action: ActivityRow['action'];
  /** Below the share. For a move, where it went. For reads, the nearest folder that holds them all. */
  readonly path: string;
  readonly from?: string;
  readonly by: string;
  /** How many downloads a `read` sums up. */
  readonly count?: number;
}

export interface RollbackStep {
  readonly path: string;
  readonly action: Step['action'];
  readonly from?: string;
  readonly reason?: string;
}

export interface Rollback {
  readonly state: 'running' | 'waiting' | 'done';
  /** Undefined where it took back the rollback before it. */
  readonly to?: number;
  readonly stepsTotal: number;
  readonly stepsDone: number;
  readonly reason?: string;
  readonly createdAt: number;
}

/** The time to go back to, or `undo` to take back the share's last rollback. */
export type Target = number | 'undo';

/** What a share's recipient did, and taking it back. Its callers check that the share is the user's to manage. */
export interface Undo {
  /** Newest first. */
  activity(share: SentShare, limit: number, offset?: number): Promise<Activity[]>;
  /** What a rollback would do. */
  plan(share: SentShare, target: Target): Promise<RollbackStep[]>;
  /** Plans a rollback, and starts it in the background. */
  rollBack(share: SentShare, target: Target, user: string): Promise<Rollback>;
  latest(share: SentShare): Promise<Rollback | undefined>;
  /** Of the latest rollback. */
  steps(share: SentShare, limit: number, offset?: number): Promise<RollbackStep[]>;
  start(): void;
  stop(): Promise<void>;
}

type UndoServices = RunServices & SpaceServices & { readonly shareFiles: ShareFiles };

function activityOf({ at, action, path, source, rootDepth, by, count }: ActivityRow): Activity {
  const below = (text: string): string => pathToText(slicePath(pathFromText(text), rootDepth));
  return {
    at,
    action,
    path: below(path),
    by,
    ...(source && { from: below(source) }),
    ...(action === 'read' && { count }),
  };
}

function stepOf({ path, action, source, reason }: Step): RollbackStep {
  return { path, action, from: source ?? undefined, reason: reason ?? undefined };
}

function rollbackOf({ dueAt, reason, since, stepsTotal, stepsDone, createdAt }: RollbackRow): Rollback {
  const state = dueAt === null ? 'done' : reason === null ? 'running' : 'waiting';
  return { state, to: since ?? undefined, stepsTotal, stepsDone, reason: reason ?? undefined, createdAt };
}

export function noRollback(): SidecarError {
  return new SidecarError(404, 'no_rollback', 'This share has had no rollback.');
}

function refusal(code: string, message: string, hint?: string): SidecarError {
  return new SidecarError(409, code, message, { hint });
}

function alreadyRunning(): SidecarError {
  return refusal('rollback_running', 'This share, its original or one of its reshares is being rolled back already.');
}

export function createUndo(services: UndoServices): Undo {
  const { db, jobs, settings, store, shareFiles, audit } = services;
  let queue: Queue | undefined;
  // A failure here must not count as a worker that missed a change. Its reads are then lost, as in a crash.
  const flushOthersReads = services.workers.inOthers('recording reads', () =>
    shareFiles.reads.flush(db).catch(() => {}),
  );

  async function makePlan(
    share: SentShare,
    target: Target,
  ): Promise<{ steps: Step[]; changes: Changes; previous?: RollbackRow; related?: RollbackRow }> {
    if (settings.current.trash.days === 0)
      throw refusal('no_trash', 'The trash is turned off, so nothing can be rolled back.');
    const related = await rows.latestRelatedRollback(db.sql, share.id);
    if (related && related.dueAt !== null) throw alreadyRunning();
    const previous = await rows.latestRollback(db.sql, share.id);
    if (target === 'undo' && !previous) throw noRollback();
    const scope = target === 'undo' ? { rollbackId: previous?.id ?? '' } : { since: target };
    const changes = { ...(await recipientsOf(db.sql, share.id)), before: nextPosition(), ...scope };

    const tree = new Preview(store.spaces.open(share.location.space, share.user).backend, share.location.path);
    if ((await tree.stat(ROOT))?.isFolder !== share.isFolder) {
      throw refusal('root_missing', `${share.path} is no longer there.`, 'Restore it from the trash, or move it back.');
    }
    const steps: Step[] = [];
    for await (const step of planSteps(db.sql, share.location.space, tree, changes)) {
      if (steps.push(step) <= MAX_STEPS) continue;
      throw refusal('rollback_too_large', `That takes more than ${MAX_STEPS} steps.`, 'Go back to a later time first.');
    }
    return { steps, changes, previous, related };
  }

  async function rollBack(share: SentShare, target: Target, user: string): Promise<Rollback> {
    await spaceToChange(services, user, share.location.space);
    const { steps, changes, previous, related } = await makePlan(share, target);
    const row: RollbackRow = {
      id: randomUUID(),
      shareId: share.id,
      user,
      since: target === 'undo' ? null : target,
      undoes: flagOf(target !== 'undo' || previous?.undoes === 0),
      stepsTotal: steps.length,
      stepsDone: 0,
      reason: null,
      dueAt: jobs.clock.now(),
      createdAt: Math.max(Date.now(), (related?.createdAt ?? 0) + 1),
    };
    // A rollback with no steps is not stored, so that the previous one can still be undone.
    if (steps.length === 0) return rollbackOf({ ...row, dueAt: null });
    await db.transaction(async ({ sql, lock }) => {
      await lock(`rollback in ${share.location.space}`);
      if ((await rows.latestRelatedRollback(sql, share.id))?.id !== related?.id) throw alreadyRunning();
      await rows.insertRollback(sql, row);
      for (let start = 0; start < steps.length; start += BATCH) {
        const batch = steps.slice(start, start + BATCH);
        await rows.insertSteps(
          sql,
          batch.map((step, index) => ({ ...step, rollbackId: row.id, position: start + index })),
        );
      }
      await markUndone(sql, changes);
    });
    audit('share.rolled-back', { share: share.id, user, to: target, steps: steps.length });
    queue?.wake();
    return rollbackOf(row);
  }

  async function prune(signal: AbortSignal): Promise<void> {
    const before = Date.now() - Math.max(ACTIVITY_DAYS, settings.current.trash.days) * DAY_MS;
    await rows.pruneRollbacks(db.sql, before);
    while (!signal.aborted && (await pruneActivity(db.sql, before, BATCH))) await nextTurn();
  }

  return {
    rollBack,
    async activity({ id }, limit, offset = 0) {
      await Promise.all([shareFiles.reads.flush(db), flushOthersReads(undefined)]);
      return (await listActivity(db.sql, await recipientsOf(db.sql, id), limit, offset)).map(activityOf);
    },
    async plan(share, target) {
      await spaceToChange(services, share.user, share.location.space);
      return (await makePlan(share, target)).steps.map(stepOf);
    },
    async latest({ id }) {
      const row = await rows.latestRollback(db.sql, id);
      return row && rollbackOf(row);
    },
    async steps({ id }, limit, offset = 0) {
      const row = await rows.latestRollback(db.sql, id);
      return row ? (await rows.listSteps(db.sql, row.id, offset, limit)).map(stepOf) : [];
    },
    start() {
      jobs.every('recording reads', 30_000, () => shareFiles.reads.flush(db), { inEachWorker: true });
      jobs.every('pruning the activity', HOUR_MS, prune, { firstMs: HOUR_MS });
      queue = jobs.queue('rollbacks', {
        pollMs: 5000,
        concurrency: 2,
        due: () => rows.dueRollbacks(db.sql, jobs.clock.now()),
        nameOf: ({ shareId }) => `rollback ${shareId}`,
        run: ({ shareId }, signal) => runRollback(services, shareId, signal),
      });
    },
    stop: () => shareFiles.reads.flush(db),
  };
}
