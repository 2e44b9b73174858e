import type { Logger } from '../lib/log.ts';

/** Background jobs that run side by side, one for each name, so that a slow peer delays only itself. */
export class Workers {
  readonly #running = new Map<string, Promise<unknown>>();
  readonly #log: Logger;
  readonly #limit: number;

  constructor(log: Logger, limit: number) {
    this.#log = log;
    this.#limit = limit;
  }

  /** Does nothing if that job is running, or too many are: the caller's next round offers it again. */
  offer(name: string, work: () => Promise<unknown>): void {
    if (this.#running.has(name) || this.#running.size >= this.#limit) return;
    const job = work()
      .catch((error: unknown) => this.#log.warn({ err: error }, `${name} failed`))
      .finally(() => this.#running.delete(name));
    this.#running.set(name, job);
  }

  async finished(): Promise<void> {
    await Promise.all(this.#running.values());
  }
}
