import { countPending, lapsedPending, type PendingScope } from '../../db/sharing/received.ts';
import type { ReceivedShareRow } from '../../db/sharing/tables.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Change } from '../change.ts';
import type { Context } from '../context.ts';
import { endReceived } from './notices.ts';

const MAX_REMEMBERED = 10_000;
/** After counting, a replica admits 1/8 of the remaining room before it counts again, so 8 replicas keep the limit. */
const REPLICAS = 8;
const LAPSED_BATCH = 100;

/** Limits the number of unanswered shares. It counts only now and then, or a long replay would take quadratic time. */
export class PendingLimits {
  readonly #context: Context;
  readonly #credits = new BoundedMap<string, number>(MAX_REMEMBERED);
  readonly #recountInOthers: (key: string) => Promise<unknown>;

  constructor(context: Context) {
    this.#context = context;
    this.#recountInOthers = context.workers.inOthers('pending shares', (key: string) => this.#credits.delete(key));
  }

  /** Throws 429 at a limit. A sender with an outbox retries until the user has answered some shares. */
  async check(tx: Change, { peer, recipient, shareType, signed }: ReceivedShareRow): Promise<void> {
    const { settings, audit } = this.#context;
    const limits = settings.current.inbox;
    const rules = [
      ['pendingPerSender', { peer }, 'from your server'],
      ['pendingPerUser', { recipient, shareType }, 'for this recipient'],
      ['pendingUnsignedPerUser', { recipient, shareType, signed }, 'without a signature for this recipient'],
    ] as const;
    for (const [rule, of, words] of signed ? rules.slice(0, 2) : rules) {
      const key = JSON.stringify(of);
      const credit = this.#credits.get(key) || Math.ceil((await this.#room(tx, of, limits[rule])) / REPLICAS);
      if (credit === 0) {
        audit('policy.refused', { rule, peer, recipient });
        throw new SidecarError(429, 'too_many_pending', `${limits[rule]} shares ${words} wait for an answer already.`, {
          retryAfterSeconds: 60,
        });
      }
      this.#credits.set(key, credit - 1);
      // A transaction must not wait for another worker, which may itself be waiting for the database.
      void this.#recountInOthers(key);
    }
  }

  async #room(tx: Change, of: PendingScope, limit: number): Promise<number> {
    const room = async (): Promise<number> => limit - (await countPending(tx.sql, of, limit));
    const left = await room();
    if (left > 0) return left;
    // At the limit, end the expired shares first: nobody can answer them, so they must not block a live one.
    for (const { id } of await lapsedPending(tx.sql, of, Date.now(), LAPSED_BATCH))
      await endReceived(this.#context, tx, id);
    return room();
  }
}
