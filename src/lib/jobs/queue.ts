import { setMaxListeners } from 'node:events';
import type { Logger } from '../log.ts';
import { type Job, startLoop, type Work } from './loop.ts';

/**
 * Runs `work` unless `name` is being worked on by any replica. The claim is a lease: it ends when its replica dies or
 * falls silent, and the signal aborts if it is lost.
 */
export type Claim = (name: string, work: Work) => Promise<unknown>;

export interface QueueOptions<Item> {
  readonly pollMs: number;
  /** How many items this replica works on at once. */
  readonly concurrency: number;
  /** Further limits, such as two items at once for each peer. */
  readonly limits?: readonly { readonly key: (item: Item) => unknown; readonly max: number }[];
  /** The items that are due, most urgent first. */
  due(): Promise<Iterable<Item>>;
  /** Names the item's claim, and the item in the log. */
  nameOf(item: Item): string;
  /**
   * Must check that the item is still due, since another replica may have done it meanwhile. The signal aborts at
   * shutdown, on `abort`, and when the claim is lost. An item that throws is offered again by the next poll.
   */
  run(item: Item, signal: AbortSignal): Promise<unknown>;
}

export interface Queue extends Job {
  /** Aborts the signal of the item with this name, if this replica is working on it. */
  abort(name: string): void;
}

interface Running<Item> {
  readonly item: Item;
  readonly cancel: AbortController;
  readonly ended: Promise<void>;
}

/** Polls for due items and works on them side by side, so that a slow one delays only itself. */
export function startQueue<Item>(log: Logger, claim: Claim, name: string, options: QueueOptions<Item>): Queue {
  const running = new Map<string, Running<Item>>();
  const waiting = new Map<string, Item>();
  let stopped = false;

  function withinLimits(item: Item): boolean {
    return (options.limits ?? []).every(
      ({ key, max }) => [...running.values()].filter((other) => key(other.item) === key(item)).length < max,
    );
  }

  function startWaiting(): void {
    for (const [itemName, item] of waiting) {
      if (stopped || running.size >= options.concurrency) return;
      if (!withinLimits(item)) continue;
      waiting.delete(itemName);
      const cancel = new AbortController();
      setMaxListeners(0, cancel.signal);
      const ended = claimAndRun(itemName, item, cancel).then(() => {
        running.delete(itemName);
        startWaiting();
      });
      running.set(itemName, { item, cancel, ended });
    }
  }

  async function claimAndRun(itemName: string, item: Item, cancel: AbortController): Promise<void> {
    const abort = (): void => cancel.abort();
    try {
      await claim(itemName, async (lost) => {
        if (lost.aborted || cancel.signal.aborted) return;
        lost.addEventListener('abort', abort);
        await options.run(item, cancel.signal).finally(() => lost.removeEventListener('abort', abort));
      });
    } catch (error) {
      if (!cancel.signal.aborted) log.warn({ err: error }, `${itemName} failed`);
    }
  }

  const polling = startLoop(log, name, options.pollMs, async () => {
    const due = await options.due();
    waiting.clear();
    for (const item of due) {
      const itemName = options.nameOf(item);
      if (!running.has(itemName)) waiting.set(itemName, item);
    }
    startWaiting();
  });

  return {
    wake: polling.wake,
    abort: (itemName) => running.get(itemName)?.cancel.abort(),
    async stop(): Promise<void> {
      stopped = true;
      for (const { cancel } of running.values()) cancel.abort();
      await Promise.all([polling.stop(), ...[...running.values()].map(({ ended }) => ended)]);
    },
  };
}
