import type { Logger } from './log.ts';

export interface Repeating {
  /** Runs the work now, or once more as soon as the running round ends. */
  wake(): void;
  /** Aborts the work's signal and waits for the running round. */
  stop(): Promise<void>;
}

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Runs `work` at once, and again `intervalMs` after each round. Rounds never overlap, and a failure is only logged. */
export function repeat(
  log: Logger,
  name: string,
  intervalMs: number,
  work: (signal: AbortSignal) => Promise<unknown>,
): Repeating {
  const stopping = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  let running: Promise<void> | undefined;
  let again = false;

  async function round(): Promise<void> {
    try {
      await work(stopping.signal);
    } catch (error) {
      if (!stopping.signal.aborted) log.warn({ err: error }, `${name} failed`);
    }
    running = undefined;
    if (!stopping.signal.aborted) timer = setTimeout(wake, again ? 0 : Math.min(intervalMs, MAX_TIMER_MS)).unref();
  }

  function wake(): void {
    again = running !== undefined;
    if (again || stopping.signal.aborted) return;
    clearTimeout(timer);
    running = Promise.resolve().then(round);
  }

  wake();
  return {
    wake,
    async stop(): Promise<void> {
      stopping.abort();
      clearTimeout(timer);
      await running;
    },
  };
}
