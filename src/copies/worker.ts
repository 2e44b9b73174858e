import { deleteJobs, dueJobs, findJob, jobsEndedBefore } from '../db/copies/jobs.ts';
import { COPY_TOPIC } from './job-state.ts';
import { KEEP_JOBS_MS, MAX_RUNNING_JOBS, MAX_RUNNING_JOBS_PER_PEER, MAX_RUNNING_JOBS_PER_USER } from './limits.ts';
import { sweepPartialFiles } from './partial-file.ts';
import { type CopiesServices, runJob } from './run-job.ts';

const POLL_MS = 1_000;
const CLEAN_UP_MS = 60_000;

/** The name of the claim that a replica holds while it works on a job. */
export function claimOn(id: string): string {
  return `copy ${id}`;
}

/** Runs the due copies that no other replica has claimed. Returns the function that stops it. */
export function startWorker(services: CopiesServices): () => Promise<void> {
  const { db, jobs, settings } = services;
  const queue = jobs.queue('looking for copies', {
    pollMs: POLL_MS,
    concurrency: MAX_RUNNING_JOBS,
    due: () => dueJobs(db.sql, jobs.clock.now()),
    limits: [
      { key: (job) => job.user, max: MAX_RUNNING_JOBS_PER_USER },
      { key: (job) => job.peer, max: MAX_RUNNING_JOBS_PER_PEER },
    ],
    nameOf: (job) => claimOn(job.id),
    run: (job, signal) => runJob(services, job.id, signal),
  });
  const unsubscribe = db.events.on(COPY_TOPIC, (id) => {
    if (id !== undefined) queue.abort(claimOn(id));
    queue.wake();
  });
  const cleanUp = jobs.every('deleting old copies', CLEAN_UP_MS, async () => {
    const old = await jobsEndedBefore(db.sql, Date.now() - KEEP_JOBS_MS);
    if (old.length > 0) await db.transaction(({ sql }) => deleteJobs(sql, old));
    await sweepPartialFiles(settings.current.dataDir, async (id) => {
      const job = await findJob(db.sql, id);
      return job !== undefined && (job.finishedAt === null || (job.kind === 'mirror' && job.state === 'failed'));
    });
  });
  return async () => {
    unsubscribe();
    await Promise.all([queue.stop(), cleanUp.stop()]);
  };
}
