import { readOnly } from '../../dav/request.ts';
import type { Runtime } from '../../db/runtime.ts';
import { codeOf } from '../../lib/errors.ts';
import type { ShareAccess } from '../sent/types.ts';
import { Budget, type Consumer, type Place } from './budget.ts';

/** Shares are polled as well, because no event is raised when one expires. */
const TICK_MS = 1000;
/** As many workers as Debian's Apache has. */
const DEFAULT_CONNECTIONS = 150;

/** A request or a transfer of a share. */
export interface Admitted extends Consumer {
  readonly writes: boolean;
}

/**
 * What is under way in shares. Each takes a place in the budget, and is cut once its share would no longer admit it. A
 * transfer can take hours, and a request whose body is held back would be carried out whenever its sender chose. It
 * may outlast its token, as a large file has to.
 */
export class Running {
  readonly #shares: ShareAccess;
  readonly #budget: Budget;

  constructor({ settings, jobs, metrics, workers }: Runtime, shares: ShareAccess) {
    const { url, connections = url ? DEFAULT_CONNECTIONS : Number.POSITIVE_INFINITY } = settings.current.store;
    this.#shares = shares;
    this.#budget = new Budget(connections / workers.count, (reason) => metrics.overBudget.inc({ reason }));
    // Deferred, so that the peer policy has seen a reload too.
    shares.onChange((id) => queueMicrotask(() => this.#recheck(id)));
    const tick = async (): Promise<void> => {
      this.#budget.tick();
      this.#recheck(undefined);
    };
    jobs.every('checking running transfers', TICK_MS, tick, { inEachWorker: true });
  }

  /** The caller awaits the place's `ready`, and deletes the place whatever comes of that. */
  add(admitted: Admitted): Place {
    return this.#budget.take(admitted);
  }

  delete(place: Place): void {
    this.#budget.release(place);
  }

  #recheck(id: string | undefined): void {
    for (const place of [...this.#budget.places]) {
      if (id === undefined || place.consumer.shareId === id) void this.#check(place);
    }
  }

  async #check(place: Place): Promise<void> {
    const admitted = place.consumer as Admitted;
    try {
      const { writable } = await this.#shares.grant(admitted.shareId);
      if (admitted.writes && !writable) throw readOnly();
    } catch (error) {
      // Each read and write checks for these two itself, and can then answer with a status.
      if (codeOf(error) === 'share_held' || codeOf(error) === 'share_changing') return;
      // One that still waits has begun nothing, and can be told why.
      const began = place.held;
      if (this.#budget.release(place, error as Error) && began) admitted.cut(error as Error);
    }
  }
}
