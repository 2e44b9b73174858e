import { type DueJob, deleteJobs, dueJobs, jobsEndedBefore } from '../db/copies/jobs.ts';
import { repeat } from '../lib/repeat.ts';
import { KEEP_JOBS_MS, MAX_RUNNING_JOBS, MAX_RUNNING_JOBS_PER_PEER, MAX_RUNNING_JOBS_PER_USER } from './limits.ts';
import { type CopiesServices, runJob } from './run-job.ts';

/** Announced with the id of a job that was made or cancelled. */
export const COPY_TOPIC = 'copy';
const POLL_MS = 1_000;

/** Runs due jobs that no other replica has. Returns the function that stops it. */
export function startWorker(services: CopiesServices): () => Promise<void> {
  const { db, log } = services;
  const running = new Map<string, DueJob & { stop: AbortController; ended: Promise<void> }>();

  /** Resolves once it is known whether this replica has the job. */
  function claim(job: DueJob): Promise<void> {
    const { id } = job;
    const stop = new AbortController();
    const lose = (): void => stop.abort();
    return new Promise((decided) => {
      const work = async (claimed: AbortSignal): Promise<void> => {
        decided();
        claimed.addEventListener('abort', lose);
        await runJob(services, id, stop.signal).finally(() => claimed.removeEventListener('abort', lose));
      };
      const ended = db
        .exclusively(`copy ${id}`, work)
        .catch((error: unknown) => log.warn({ copy: id, err: error }, 'a copy could not be saved'))
        .then(() => {
          running.delete(id);
          decided();
        });
      running.set(id, { ...job, stop, ended });
    });
  }

  const polling = repeat(log, 'looking for copies', POLL_MS, async (signal) => {
    for (const job of await dueJobs(db.sql, Date.now())) {
      if (signal.aborted || running.size >= MAX_RUNNING_JOBS) break;
      const same = (field: 'user' | 'peer'): number =>
        [...running.values()].filter((other) => other[field] === job[field]).length;
      const hasRoom = same('user') < MAX_RUNNING_JOBS_PER_USER && same('peer') < MAX_RUNNING_JOBS_PER_PEER;
      if (hasRoom && !running.has(job.id)) await claim(job);
    }
    const old = await jobsEndedBefore(db.sql, Date.now() - KEEP_JOBS_MS);
    if (old.length > 0) await db.transaction(({ sql }) => deleteJobs(sql, old));
  });
  const unsubscribe = db.events.on(COPY_TOPIC, (id) => {
    if (id !== undefined) running.get(id)?.stop.abort();
    polling.wake();
  });

  return async () => {
    unsubscribe();
    await polling.stop();
    for (const job of running.values()) job.stop.abort();
    await Promise.all([...running.values()].map((job) => job.ended));
  };
}
