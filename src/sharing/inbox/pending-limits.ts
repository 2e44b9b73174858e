import { BoundedMap } from '../../bounded-map.ts';
import type { Sql } from '../../db/database.ts';
import { countPending } from '../../db/sharing/received.ts';
import type { ReceivedShareRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../errors.ts';
import type { Foundations } from '../context.ts';

const MAX_REMEMBERED = 10_000;
/** Each count allows this part of the room that is left, so that this many replicas together stay within the limit. */
const REPLICAS = 8;

/** Bounds the shares that wait for an answer. Counting for every share would make a long replay quadratic. */
export class PendingLimits {
  readonly #context: Foundations;
  readonly #allowances = new BoundedMap<string, number>(MAX_REMEMBERED);

  constructor(context: Foundations) {
    this.#context = context;
  }

  /** Throws 429, which a sender with an outbox retries until the user has made room. */
  async check(sql: Sql, { peer, recipient, shareType, signed }: ReceivedShareRow): Promise<void> {
    const { settings, audit } = this.#context;
    const limits = settings.current.inbox;
    const rules = [
      ['pendingPerSender', { peer }, 'from your server'],
      ['pendingPerUser', { recipient, shareType }, 'for this recipient'],
      ['pendingUnsignedPerUser', { recipient, shareType, signed }, 'without a signature for this recipient'],
    ] as const;
    for (const [rule, of, words] of signed ? rules.slice(0, 2) : rules) {
      const key = JSON.stringify(of);
      const allowance =
        this.#allowances.get(key) || Math.ceil((limits[rule] - (await countPending(sql, of, limits[rule]))) / REPLICAS);
      if (allowance === 0) {
        audit('policy.refused', { rule, peer, recipient });
        throw new SidecarError(429, 'too_many_pending', `${limits[rule]} shares ${words} wait for an answer already.`, {
          retryAfterSeconds: 60,
        });
      }
      this.#allowances.set(key, allowance - 1);
    }
  }
}
