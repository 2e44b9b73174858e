import type { Runtime } from '../db/runtime.ts';
import { holdWaitingShares, raiseJournalIds } from '../db/sharing/messages.ts';
import { holdLive } from '../db/sharing/sent.ts';
import { changing } from './change.ts';

/**
 * Puts shares on hold in a database that has just been restored from a backup. Call it before any sidecar starts on it.
 */
export function prepareRestoredShares({ db }: Pick<Runtime, 'db'>): Promise<{ held: number }> {
  return changing(db, async ({ sql }) => {
    // Continue the journal numbers from the current time in milliseconds, which is above any number used since the
    // backup.
    await raiseJournalIds(sql, Date.now());
    await holdWaitingShares(sql);
    return { held: await holdLive(sql) };
  });
}
