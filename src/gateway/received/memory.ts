import type { TreeEntry } from '../../dav/tree.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { MAX_REMEMBERED_SHARES } from './limits.ts';

export interface PeerToken {
  readonly value: string;
  readonly renewAt: number;
  readonly expiresAt: number;
}

/** What this replica has learnt of one received share. None of it is a permission, and all of it may be lost. */
export interface ShareMemory {
  token?: PeerToken;
  exchanging?: Promise<PeerToken>;
  secretUntil: number;
  refusals: number;
  refusedUntil: number;
  root?: TreeEntry;
  /** When the peer last described `root`. */
  rootAt?: number;
  /** The peer's own listing said so, which is all that Nextcloud tells. */
  listedReadOnly?: boolean;
  /** When the list of shares should next ask for `root`. */
  overviewAt: number;
}

/** What is shown. A write is still left to the peer to refuse, since its listing may be out of date. */
export function looksWritable(share: { readonly write: boolean }, memory: ShareMemory): boolean {
  return share.write && !memory.listedReadOnly;
}

export class Memories {
  readonly #byShare = new BoundedMap<string, ShareMemory>(MAX_REMEMBERED_SHARES);

  of(shareId: string): ShareMemory {
    const memory = this.#byShare.get(shareId) ?? { secretUntil: 0, refusals: 0, refusedUntil: 0, overviewAt: 0 };
    this.#byShare.set(shareId, memory);
    return memory;
  }

  dropLapsedTokens(now: number): void {
    for (const memory of this.#byShare.values())
      if (memory.token && memory.token.expiresAt <= now) memory.token = undefined;
  }
}
