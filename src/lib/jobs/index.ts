import { setMaxListeners } from 'node:events';
import type { Logger } from '../log.ts';
import { SteadyClock } from './clock.ts';
import { type Job, startLoop, type Work } from './loop.ts';
import { type Claim, type Queue, type QueueOptions, startQueue } from './queue.ts';

export { backoffMs } from './backoff.ts';
export type { Job, Queue };

/** Runs all background work, and ends it at shutdown, before the services that it uses. */
export class Jobs {
  /** Every stored due time is written and compared on this clock. */
  readonly clock = new SteadyClock();
  readonly #log: Logger;
  readonly #claim: Claim;
  readonly #jobs = new Set<Job>();
  readonly #stopping = new AbortController();

  constructor(log: Logger, claim: Claim) {
    this.#log = log;
    this.#claim = claim;
    setMaxListeners(0, this.#stopping.signal);
  }

  /** Aborts when the shutdown begins. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Runs `work` on this replica: at once or after `firstMs`, and then `intervalMs` after each round. */
  every(name: string, intervalMs: number, work: Work, { firstMs = 0 } = {}): Job {
    return this.#track(startLoop(this.#log, name, intervalMs, work, firstMs));
  }

  /** Works through due items, each on one replica at a time. */
  queue<Item>(name: string, options: QueueOptions<Item>): Queue {
    return this.#track(startQueue(this.#log, this.#claim, name, options));
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([...this.#jobs].map((job) => job.stop()));
  }

  #track<Started extends Job>(job: Started): Started {
    if (this.signal.aborted) void job.stop();
    this.#jobs.add(job);
    return { ...job, stop: () => job.stop().then(() => void this.#jobs.delete(job)) };
  }
}
