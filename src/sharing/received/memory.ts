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

/** Setting the clock back ends the period, which would otherwise last that much longer. */
export function isWithin(period: Period | undefined): boolean {
  return period !== undefined && Date.now() >= period.from && Date.now() < period.from + period.ms;
}

/** What this replica has cached about one received share. It grants no access, and losing it does no harm. */
export interface ShareMemory {
  token?: PeerToken;
  exchanging?: Promise<PeerToken>;
  /** During this period the secret is used in place of a token. */
  usingSecret?: Period;
  refusals: number;
  paused?: Period;
  /** A copy of the share's row in `receivedRoots`. */
  root?: KnownRoot;
  /** During this period the last look at the root and its permissions is trusted. */
  fresh?: Period;
  /** Whether that look showed the share as writable. Undefined if the peer did not say. */
  listedWritable?: boolean;
  /** During this period, listing `/ocm/received/` does not refresh this share's root. */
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

  /**
   * Forgets what the peer said about a share's permissions, or without an id about every share's, so that we ask again.
   */
  forgetRights(shareId: string | undefined): void {
    for (const memory of shareId ? [this.#byShare.get(shareId)] : this.#byShare.values())
      if (memory) Object.assign(memory, { fresh: undefined, listedWritable: undefined });
  }

  dropLapsedTokens(now: number): void {
    for (const memory of this.#byShare.values())
      if (memory.token && memory.token.expiresAt <= now) memory.token = undefined;
  }
}
