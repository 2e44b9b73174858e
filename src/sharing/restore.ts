import type { Runtime } from '../db/runtime.ts';
import { holdWaitingShares, raiseJournalIds } from '../db/sharing/messages.ts';
import { holdLive } from '../db/sharing/sent.ts';
import { changing } from './change.ts';

/** For a database that has just been put back from a backup, before any sidecar runs on it. */
export function prepareRestoredShares({ db }: Pick<Runtime, 'db'>): Promise<{ held: number }> {
  return changing(db, async ({ sql }) => {
    // Nobody sends a peer a message every millisecond, so the clock is past any number used since any backup.
    await raiseJournalIds(sql, Date.now());
    await holdWaitingShares(sql);
    return { held: await holdLive(sql) };
  });
}
