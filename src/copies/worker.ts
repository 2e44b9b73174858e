import { deleteJobs, dueJobs, jobsEndedBefore } from '../db/copies/jobs.ts';
import { KEEP_JOBS_MS, MAX_RUNNING_JOBS, MAX_RUNNING_JOBS_PER_PEER, MAX_RUNNING_JOBS_PER_USER } from './limits.ts';
import { type CopiesServices, runJob } from './run-job.ts';

/** Announced with the id of a job that was made or cancelled. */
export const COPY_TOPIC = 'copy';
const POLL_MS = 1_000;
const CLEAN_UP_MS = 60_000;

/** Runs the due copies that no other replica has. Returns the function that stops it. */
export function startWorker(services: CopiesServices): () => Promise<void> {
  const { db, jobs } = services;
  const queue = jobs.queue('looking for copies', {
    pollMs: POLL_MS,
    concurrency: MAX_RUNNING_JOBS,
    due: () => dueJobs(db.sql, jobs.clock.now()),
    limits: [
      { key: (job) => job.user, max: MAX_RUNNING_JOBS_PER_USER },
      { key: (job) => job.peer, max: MAX_RUNNING_JOBS_PER_PEER },
    ],
    nameOf: (job) => `copy ${job.id}`,
    run: (job, signal) => runJob(services, job.id, signal),
  });
  const unsubscribe = db.events.on(COPY_TOPIC, (id) => {
    if (id !== undefined) queue.abort(`copy ${id}`);
    queue.wake();
  });
  const cleanUp = jobs.every('deleting old copies', CLEAN_UP_MS, async () => {
    const old = await jobsEndedBefore(db.sql, Date.now() - KEEP_JOBS_MS);
    if (old.length > 0) await db.transaction(({ sql }) => deleteJobs(sql, old));
  });
  return async () => {
    unsubscribe();
    await Promise.all([queue.stop(), cleanUp.stop()]);
  };
}
