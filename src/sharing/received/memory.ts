import { BoundedMap } from '../../lib/bounded-map.ts';
import { MAX_REMEMBERED_SHARES } from './limits.ts';
import type { KnownRoot } from './roots.ts';

export interface PeerToken {
  readonly value: string;
  readonly renewAt: number;
  readonly expiresAt: number;
}

/** A stretch of time that began at `from`. */
interface Period {
  readonly from: number;
  readonly ms: number;
}

export function periodOf(ms: number): Period {
  return { from: Date.now(), ms };
}

/** A clock that is set back ends the period, which would otherwise last that much longer. */
export function isWithin(period: Period | undefined): boolean {
  return period !== undefined && Date.now() >= period.from && Date.now() < period.from + period.ms;
}

/** What this replica has learnt of one received share. None of it is a permission, and all of it may be lost. */
export interface ShareMemory {
  token?: PeerToken;
  exchanging?: Promise<PeerToken>;
  /** The secret is used in place of a token. */
  usingSecret?: Period;
  refusals: number;
  paused?: Period;
  /** A copy of what the database holds. */
  root?: KnownRoot;
  /** The peer's last description of the root and its rights counts as fresh. */
  fresh?: Period;
  /** What that description said of writing, if anything. */
  listedWritable?: boolean;
  /** The folder of shares does not ask for the root in the background. */
  refreshed?: Period;
}

export class Memories {
  readonly #byShare = new BoundedMap<string, ShareMemory>(MAX_REMEMBERED_SHARES);

  of(shareId: string): ShareMemory {
    let memory = this.#byShare.get(shareId);
    if (!memory) {
      memory = { refusals: 0 };
      this.#byShare.set(shareId, memory);
    }
    return memory;
  }

  /** After a change to a share, its rights are read from the peer again. Without an id, those of every share. */
  forgetRights(shareId: string | undefined): void {
    for (const memory of shareId ? [this.#byShare.get(shareId)] : this.#byShare.values())
      if (memory) Object.assign(memory, { fresh: undefined, listedWritable: undefined });
  }

  dropLapsedTokens(now: number): void {
    for (const memory of this.#byShare.values())
      if (memory.token && memory.token.expiresAt <= now) memory.token = undefined;
  }
}
