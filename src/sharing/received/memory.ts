import { BoundedMap } from '../../lib/bounded-map.ts';
import { MAX_REMEMBERED_SHARES } from './limits.ts';
import type { KnownRoot } from './roots.ts';

export interface PeerToken {
  readonly value: string;
  readonly renewAt: number;
  readonly expiresAt: number;
}

/** What this replica has learnt of one received share. None of it is a permission, and all of it may be lost. */
export interface ShareMemory {
  token?: PeerToken;
  exchanging?: Promise<PeerToken>;
  /** Until then the secret is used in place of a token. */
  secretUntil: number;
  refusals: number;
  refusedUntil: number;
  /** A copy of what the database holds. */
  root?: KnownRoot;
  /** When the peer last described the root and its rights. */
  askedAt: number;
  /** What that description said of writing, if anything. */
  listedWritable?: boolean;
  /** When the folder of shares may next ask for the root in the background. */
  refreshAt: number;
}

export class Memories {
  readonly #byShare = new BoundedMap<string, ShareMemory>(MAX_REMEMBERED_SHARES);

  of(shareId: string): ShareMemory {
    let memory = this.#byShare.get(shareId);
    if (!memory) {
      memory = { secretUntil: 0, refusals: 0, refusedUntil: 0, askedAt: 0, refreshAt: 0 };
      this.#byShare.set(shareId, memory);
    }
    return memory;
  }

  /** After a change to a share, its rights are read from the peer again. Without an id, those of every share. */
  forgetRights(shareId: string | undefined): void {
    for (const memory of shareId ? [this.#byShare.get(shareId)] : this.#byShare.values())
      if (memory) Object.assign(memory, { askedAt: 0, listedWritable: undefined });
  }

  dropLapsedTokens(now: number): void {
    for (const memory of this.#byShare.values())
      if (memory.token && memory.token.expiresAt <= now) memory.token = undefined;
  }
}
