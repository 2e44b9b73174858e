import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { pathFromText, pathToText } from '../dav/path.ts';
import { itemsAfter, keyOf } from '../db/copies/items.ts';
import { deleteJobs, findJob, insertJob, jobsOf, updateJob, updateOpenJob } from '../db/copies/jobs.ts';
import { distrustFolders } from '../db/copies/mirror-entries.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import type { Transaction } from '../db/database.ts';
import { SidecarError } from '../lib/errors.ts';
import { isId } from '../sharing/context.ts';
import type { Identity } from '../users/index.ts';
import { beginRun, COPY_TOPIC, cancelJob, NOT_BEGUN } from './job-state.ts';
import { MAX_KEPT_JOBS_PER_USER, MAX_MIRRORS_PER_USER, MAX_OPEN_JOBS_PER_USER } from './limits.ts';
import { authoriseCopy, type CopiesServices, namesTheFile } from './run-job.ts';
import type { Copies, CopyJob, CopyRequest } from './types.ts';
import { viewOf } from './view.ts';
import { claimOn, startWorker } from './worker.ts';

export { type Copies, type CopyJob, hasEnded } from './types.ts';

const NOTES_PER_PAGE = 1000;
/** How long a cancellation waits for the files that are being finished, so that its count is true. */
const CANCEL_WAIT = { pollMs: 25, polls: 120 };

type NewJob = Pick<CopyJobRow, 'kind' | 'shareId' | 'shareName' | 'destination'> & Partial<CopyJobRow>;

const isLiveMirror = (job: CopyJobRow): boolean => job.kind === 'mirror' && job.state !== 'cancelled';

function requireRoom(count: number, limit: number, what: string): void {
  if (count < limit) return;
  const message = `You have ${limit} ${what}, which is the limit.`;
  throw new SidecarError(429, 'too_many_copies', message, { hint: 'Wait for one to end, or cancel one.' });
}

export function createCopies(services: CopiesServices): Copies {
  const { db, audit, jobs, peers, sharing } = services;
  const view = (job: CopyJobRow): CopyJob => viewOf(job, jobs.clock);
  let stopWorker: (() => Promise<void>) | undefined;

  async function create(identity: Identity, request: CopyRequest): Promise<CopyJob> {
    const { mirror, everySeconds } = request;
    if (!mirror && (everySeconds !== undefined || request.delete))
      throw new SidecarError(400, 'not_a_mirror', 'Only a mirror can run again, or delete.', { field: 'mirror' });
    const path = pathFromText(request.destination);
    const { share, home } = await authoriseCopy(services, identity, request.shareId);
    // Refuses a share that has no files to copy.
    await peers.mount(share.offer);
    if ((await home.stat(path))?.isFolder === false && !(share.resourceType === 'file' && namesTheFile(path, share))) {
      const message = `${pathToText(path)} is a file, and a copy goes into a folder.`;
      throw new SidecarError(409, 'not_a_folder', message, { field: 'destination' });
    }
    return queue(identity, {
      kind: mirror ? 'mirror' : 'copy',
      shareId: share.id,
      shareName: share.name,
      destination: pathToText(path),
      overwrite: Number(request.overwrite === true),
      deletes: Number(request.delete === true),
      everyMs: everySeconds === undefined ? null : everySeconds * 1000,
    });
  }

  async function queue({ user, mfa }: Identity, wanted: NewJob): Promise<CopyJob> {
    const now = Date.now();
    const job: CopyJobRow = {
      ...NOT_BEGUN,
      ...{ source: null, overwrite: 0, deletes: 0, everyMs: null, succeededAt: null, failedRuns: 0 },
      ...{ id: randomUUID(), user, mfa: Number(mfa), dueAt: jobs.clock.now(), createdAt: now, runAt: now },
      ...wanted,
    };
    const queued = await db.transaction(async (tx) => {
      await tx.lock(`copies of ${user}`);
      const earlier = await jobsOf(tx.sql, user);
      const twins = earlier.filter(
        ({ shareId, source, destination }) =>
          shareId === job.shareId && source === job.source && destination === job.destination,
      );
      const running = twins.find(({ finishedAt }) => finishedAt === null);
      if (running && (running.kind !== job.kind || running.overwrite !== job.overwrite)) {
        const hint = 'Wait for it to end, or cancel it.';
        throw new SidecarError(409, 'copy_running', 'This is already being copied there.', { hint });
      }
      const mirror = twins.find(({ kind }) => kind === 'mirror' && job.kind === 'mirror');
      if (mirror) return runNow(tx, earlier, await changeMirror(tx, mirror, job));
      if (running) return running;

      requireRoom(
        earlier.filter(({ finishedAt }) => finishedAt === null).length,
        MAX_OPEN_JOBS_PER_USER,
        'unfinished copies',
      );
      if (job.kind === 'mirror') requireRoom(earlier.filter(isLiveMirror).length, MAX_MIRRORS_PER_USER, 'mirrors');
      const ended = earlier.filter((other) => other.finishedAt !== null && !isLiveMirror(other));
      await deleteJobs(
        tx.sql,
        ended.slice(MAX_KEPT_JOBS_PER_USER - 1).map(({ id }) => id),
      );
      await insertJob(tx.sql, job);
      tx.announce(COPY_TOPIC, '');
      return job;
    });
    if (queued === job) audit('copy.started', { user, share: job.shareId || undefined, destination: job.destination });
    return view(queued);
  }

  async function changeMirror(
    tx: Transaction,
    mirror: CopyJobRow,
    { overwrite, deletes, everyMs, mfa }: CopyJobRow,
  ): Promise<CopyJobRow> {
    if (deletes !== mirror.deletes && mirror.finishedAt === null)
      throw new SidecarError(409, 'copy_running', 'The mirror is running.', {
        hint: 'Wait for it to end, or cancel it.',
      });
    // What the sender removed earlier lies in folders that would otherwise be skipped.
    if (deletes > mirror.deletes) await distrustFolders(tx.sql, mirror.id);
    return (await updateJob(tx.sql, mirror, { overwrite, deletes, everyMs, mfa })) ?? mirror;
  }

  async function runNow(tx: Transaction, all: readonly CopyJobRow[], mirror: CopyJobRow): Promise<CopyJobRow> {
    if (!isLiveMirror(mirror)) requireRoom(all.filter(isLiveMirror).length, MAX_MIRRORS_PER_USER, 'mirrors');
    tx.announce(COPY_TOPIC, '');
    if (await updateOpenJob(tx.sql, mirror, { dueAt: jobs.clock.now() })) return mirror;
    return (await beginRun(tx, mirror, jobs.clock.now())) ?? (await findJob(tx.sql, mirror.id)) ?? mirror;
  }

  async function own(identity: Identity, id: string): Promise<CopyJobRow> {
    const job = isId(id) ? await findJob(db.sql, id) : undefined;
    if (job?.user !== identity.user) throw new SidecarError(404, 'no_such_copy', 'You have no copy with that id.');
    return job;
  }

  return {
    create,
    relocate: (identity, { method, from, to, overwrite }) =>
      queue(identity, {
        kind: `${method}-to`,
        shareId: '',
        shareName: from.at(-1) ?? '',
        source: pathToText(from),
        destination: pathToText(to),
        overwrite: Number(overwrite === true),
      }),
    progress: async (identity, id) => view(await own(identity, id)),
    list: async (identity) => (await jobsOf(db.sql, identity.user)).map(view),

    async notes(identity, id, states, after = '') {
      const { mfa, shareId } = await own(identity, id);
      // The names of files are part of what a second factor protects.
      if (mfa && !identity.mfa && (!shareId || (await sharing.inbox.get(identity, shareId)).requireMfa)) {
        throw new SidecarError(403, 'mfa_required', 'This share opens only after a sign-in with a second factor.');
      }
      const items = await itemsAfter(
        db.sql,
        { jobId: id, states, depth: 0, key: after && keyOf(after) },
        NOTES_PER_PAGE,
      );
      return items.map(({ path, reason }) => ({ path, reason: reason ?? '' }));
    },

    async run(identity, id) {
      const job = await own(identity, id);
      if (job.kind !== 'mirror') throw new SidecarError(409, 'not_a_mirror', 'Only a mirror can be run again.');
      await authoriseCopy(services, identity, job.shareId);
      if (identity.mfa && job.mfa !== 1) await updateJob(db.sql, job, { mfa: 1 });
      return view(await db.transaction(async (tx) => runNow(tx, await jobsOf(tx.sql, job.user), job)));
    },

    async cancel(identity, id) {
      await own(identity, id);
      await db.transaction(async (tx) => {
        const job = await findJob(tx.sql, id);
        if (job) await cancelJob(tx, job);
      });
      for (let polls = 0; polls < CANCEL_WAIT.polls && !(await db.exclusively(claimOn(id), async () => {})); polls++)
        await pause(CANCEL_WAIT.pollMs);
      return view(await own(identity, id));
    },

    start() {
      stopWorker ??= startWorker(services);
    },
    async stop() {
      await stopWorker?.();
      stopWorker = undefined;
    },
  };
}
