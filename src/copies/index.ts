import { randomUUID } from 'node:crypto';
import { pathFromText, pathToText } from '../dav/path.ts';
import { failuresAfter } from '../db/copies/items.ts';
import { deleteJobs, findJob, insertJob, jobsOf } from '../db/copies/jobs.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Identity } from '../users/index.ts';
import { MAX_KEPT_JOBS_PER_USER, MAX_OPEN_JOBS_PER_USER } from './limits.ts';
import { authoriseCopy, type CopiesServices, endJob } from './run-job.ts';
import type { Copies, CopyJob, CopyRequest } from './types.ts';
import { COPY_TOPIC, startWorker } from './worker.ts';

export {
  COPY_STATES,
  type Copies,
  type CopyFailure,
  type CopyJob,
  type CopyRequest,
  type CopyState,
  hasEnded,
} from './types.ts';

const FAILURES_PER_PAGE = 1000;
// biome-ignore format: a table
const NOT_BEGUN = {
  state: 'queued', reason: null, listed: 0, entries: 0, filesTotal: 0, filesDone: 0, filesFailed: 0, bytesTotal: 0,
  bytesDone: 0, bytesMoving: 0, bytesPerSecond: 0, waitingSince: null, finishedAt: null,
} as const;

export function createCopies(services: CopiesServices): Copies {
  const { db, audit, peers, sharing } = services;
  let stopWorker: (() => Promise<void>) | undefined;

  async function create(identity: Identity, request: CopyRequest): Promise<CopyJob> {
    const path = pathFromText(request.destination);
    const { share, home } = await authoriseCopy(services, identity, request.shareId);
    await peers.mount(share.offer);
    if ((await home.stat(path))?.isFolder === false) {
      const message = `${pathToText(path)} is a file, and a copy goes into a folder.`;
      throw new SidecarError(409, 'not_a_folder', message, { field: 'destination' });
    }
    const now = Date.now();
    const job: CopyJobRow = {
      ...NOT_BEGUN,
      id: randomUUID(),
      user: identity.user,
      mfa: Number(identity.mfa),
      shareId: share.id,
      shareName: share.name,
      destination: pathToText(path),
      overwrite: Number(request.overwrite === true),
      dueAt: now,
      createdAt: now,
    };
    const queued = await queue(job);
    if (queued === job) audit('copy.started', { user: job.user, share: share.id, destination: job.destination });
    return present(queued);
  }

  function queue(job: CopyJobRow): Promise<CopyJobRow> {
    return db.transaction(async ({ sql, lock, announce }) => {
      await lock(`copies of ${job.user}`);
      const earlier = await jobsOf(sql, job.user);
      const open = earlier.filter((other) => other.finishedAt === null);
      const twin = open.find((other) => other.shareId === job.shareId && other.destination === job.destination);
      if (twin && twin.overwrite === job.overwrite) return twin;
      const hint = 'Wait for it to end, or cancel it.';
      if (twin) throw new SidecarError(409, 'copy_running', 'This share is already being copied there.', { hint });
      if (open.length >= MAX_OPEN_JOBS_PER_USER) {
        const message = `You have ${MAX_OPEN_JOBS_PER_USER} unfinished copies, which is the limit.`;
        throw new SidecarError(429, 'too_many_copies', message, { hint: 'Wait for one to end, or cancel one.' });
      }
      const ended = earlier.filter((other) => other.finishedAt !== null).map((other) => other.id);
      await deleteJobs(sql, ended.slice(MAX_KEPT_JOBS_PER_USER - 1));
      await insertJob(sql, job);
      announce(COPY_TOPIC, '');
      return job;
    });
  }

  async function own(identity: Identity, id: string): Promise<CopyJobRow> {
    const job = await findJob(db.sql, id);
    if (job?.user !== identity.user) throw new SidecarError(404, 'no_such_copy', 'You have no copy with that id.');
    return job;
  }

  return {
    create,
    progress: async (identity, id) => present(await own(identity, id)),
    list: async (identity) => (await jobsOf(db.sql, identity.user)).map(present),
    async failures(identity, id, after = '') {
      const job = await own(identity, id);
      // The names of files are part of what a second factor protects.
      if (job.mfa && !identity.mfa && (await sharing.inbox.get(identity, job.shareId)).requireMfa) {
        throw new SidecarError(403, 'mfa_required', 'This share opens only after a sign-in with a second factor.');
      }
      const items = await failuresAfter(db.sql, id, after, FAILURES_PER_PAGE);
      return items.map(({ path, reason }) => ({ path, reason: reason ?? '' }));
    },
    async cancel(identity, id) {
      await own(identity, id);
      await db.transaction(async (transaction) => {
        await endJob(transaction, id, 'cancelled');
        transaction.announce(COPY_TOPIC, id);
      });
      return present(await own(identity, id));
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

function present(row: CopyJobRow): CopyJob {
  const { id, user, shareId, shareName, destination, state, filesTotal, filesDone, filesFailed, createdAt } = row;
  const bytesDone = row.bytesDone + row.bytesMoving;
  const bytesTotal = Math.max(row.bytesTotal, bytesDone);
  const bytesPerSecond = state === 'running' ? row.bytesPerSecond : undefined;
  return {
    ...{ id, user, shareId, shareName, destination, state, createdAt },
    ...{ filesTotal, filesDone, filesFailed, bytesTotal, bytesDone, bytesPerSecond },
    overwrite: row.overwrite === 1,
    listed: row.listed === 1,
    reason: row.reason ?? undefined,
    secondsLeft: bytesPerSecond ? Math.ceil((bytesTotal - bytesDone) / bytesPerSecond) : undefined,
    finishedAt: row.finishedAt ?? undefined,
  };
}
