import { setMaxListeners } from 'node:events';
import type { Logger } from '../log.ts';
import { ALONE } from '../workers/index.ts';
import { SteadyClock } from './clock.ts';
import { type Job, startLoop, type Work } from './loop.ts';
import { type Claim, type Queue, type QueueOptions, startQueue } from './queue.ts';

export { backoffMs } from './backoff.ts';
export type { Job, Queue };

interface Placement {
  /** For work on what a process keeps in its own memory. All other work runs only in the leading worker. */
  readonly inEachWorker?: boolean;
}

/** Runs all background work, and ends it at shutdown, before the services that it uses. */
export class Jobs {
  /** Every stored due time is written and compared on this clock. */
  readonly clock = new SteadyClock();
  readonly #log: Logger;
  readonly #claim: Claim;
  readonly #isLeader: boolean;
  readonly #wakeInLeader: (name: string) => unknown;
  /** The running jobs, with their names. */
  readonly #jobs = new Map<Job, string>();
  readonly #stopping = new AbortController();

  constructor(log: Logger, claim: Claim, workers = ALONE) {
    this.#log = log;
    this.#claim = claim;
    this.#isLeader = workers.isLeader;
    this.#wakeInLeader = workers.inLeader('waking a job', (name: string) => {
      for (const [job, each] of this.#jobs) if (each === name) job.wake();
    });
    setMaxListeners(0, this.#stopping.signal);
  }

  /** Aborts when the shutdown begins. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Runs `work` on this replica: at once or after `firstMs`, and then `intervalMs` after each round. */
  every(name: string, intervalMs: number, work: Work, options: Placement & { firstMs?: number } = {}): Job {
    if (!this.#isLeader && !options.inEachWorker) return this.#runByLeader(name);
    return this.#track(name, startLoop(this.#log, name, intervalMs, work, options.firstMs));
  }

  /** Works through due items, each on one replica at a time. */
  queue<Item>(name: string, options: QueueOptions<Item> & Placement): Queue {
    if (!this.#isLeader && !options.inEachWorker) return this.#runByLeader(name);
    return this.#track(name, startQueue(this.#log, this.#claim, name, options));
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([...this.#jobs.keys()].map((job) => job.stop()));
  }

  #runByLeader(name: string): Queue {
    return { wake: () => void this.#wakeInLeader(name), abort() {}, async stop() {} };
  }

  #track<Started extends Job>(name: string, job: Started): Started {
    if (this.signal.aborted) void job.stop();
    this.#jobs.set(job, name);
    return { ...job, stop: () => job.stop().then(() => void this.#jobs.delete(job)) };
  }
}
