import type { Logger } from '../log.ts';

export interface Job {
  /** Runs the work now, or once more as soon as the running round ends. */
  wake(): void;
  /** Aborts the work's signal, and waits for the work to end. */
  stop(): Promise<void>;
}

export type Work = (signal: AbortSignal) => Promise<unknown>;

const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Runs `work` after `firstMs`, and again `intervalMs` after each round. Rounds never overlap, and a failure is only
 * logged. Use it through `Jobs`; only the database's heartbeat, which `Jobs` depends on, calls it directly.
 */
export function startLoop(log: Logger, name: string, intervalMs: number, work: Work, firstMs = 0): Job {
  const stopping = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  let running: Promise<void> | undefined;
  let again = false;

  function wakeAfter(ms: number): void {
    timer = setTimeout(wake, Math.min(ms, MAX_TIMER_MS)).unref();
  }

  async function round(): Promise<void> {
    try {
      if (!stopping.signal.aborted) await work(stopping.signal);
    } catch (error) {
      if (!stopping.signal.aborted) log.warn({ err: error }, `${name} failed`);
    }
    running = undefined;
    if (!stopping.signal.aborted) wakeAfter(again ? 0 : intervalMs);
  }

  function wake(): void {
    again = running !== undefined;
    if (again || stopping.signal.aborted) return;
    clearTimeout(timer);
    running = Promise.resolve().then(round);
  }

  if (firstMs > 0) wakeAfter(firstMs);
  else wake();
  return {
    wake,
    async stop(): Promise<void> {
      stopping.abort();
      clearTimeout(timer);
      await running;
    },
  };
}
