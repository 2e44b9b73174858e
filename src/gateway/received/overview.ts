import { setTimeout as pause } from 'node:timers/promises';
import { ROOT } from '../../dav/path.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import type { ReceivedShare } from '../../sharing/index.ts';
import { OVERVIEW_LOOKUPS_PER_PEER, OVERVIEW_WAIT_MS } from './limits.ts';
import { statRemote } from './listing.ts';
import { looksWritable, type Memories } from './memory.ts';
import type { Remote } from './remote.ts';

export interface ShareRoot {
  /** Under the share's name in the list. */
  readonly entry: TreeEntry;
  readonly writable: boolean;
}

const FRESH_MS = 2_000;
/** A server that kept the list waiting is not waited for again this soon. */
const SILENT_MS = 60_000;

/**
 * What each share's root is. One whose server has never said counts as a folder, which fails to open: a client that
 * synchronises would take a missing entry for a deletion, and a file without a size for an emptied one.
 */
export async function overviewOf(
  shares: readonly ReceivedShare[],
  memories: Memories,
  open: (share: ReceivedShare) => Promise<Remote>,
): Promise<ShareRoot[]> {
  const unanswered = new Set(shares.filter(({ id }) => Date.now() >= memories.of(id).overviewAt));
  const byPeer = new Map<string, ReceivedShare[]>();
  for (const share of unanswered) {
    const queue = byPeer.get(share.peer) ?? [];
    byPeer.set(share.peer, queue);
    queue.push(share);
  }

  async function lookUp(queue: ReceivedShare[]): Promise<void> {
    for (let share = queue.pop(); share; share = queue.pop()) {
      try {
        await statRemote(await open(share), ROOT);
      } catch {
        // It shows when the share itself is opened.
      }
      if (unanswered.delete(share)) memories.of(share.id).overviewAt = Date.now() + FRESH_MS;
    }
  }

  const lookUps = [...byPeer.values()].flatMap((queue) =>
    Array.from({ length: OVERVIEW_LOOKUPS_PER_PEER }, () => lookUp(queue)),
  );
  await Promise.race([Promise.all(lookUps), pause(OVERVIEW_WAIT_MS, undefined, { ref: false })]);
  for (const { id } of unanswered) memories.of(id).overviewAt = Date.now() + SILENT_MS;
  unanswered.clear();

  return shares.map((share) => {
    const memory = memories.of(share.id);
    const root = memory.root ?? { isFolder: true, modified: share.createdAt };
    return { entry: { ...root, name: share.folder }, writable: looksWritable(share, memory) };
  });
}
