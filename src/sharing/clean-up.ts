import { forgetUnknownPeers, unfollowGone, wantReplay } from '../db/sharing/cursors.ts';
import { pruneCompacted, refusedUnshares } from '../db/sharing/messages.ts';
import { lapsedReceived, pruneEnded, pruneNotices } from '../db/sharing/received.ts';
import { changing } from './change.ts';
import type { Context } from './context.ts';
import { endReceived } from './inbox/notices.ts';
import { compact } from './outbox/compaction.ts';
import { endLapsedShares } from './sent/end.ts';
import { holdOrphans } from './sent/hold.ts';
import { reviewSharesInTurn, watchMissing } from './sent/missing.ts';
import type { Usage } from './sent/usage.ts';

const HOUR_MS = 3600_000;
const DAY_MS = 24 * HOUR_MS;
/**
 * How long we keep what a late message may need, such as a share after its unshare, an extension or a peer's replay.
 */
const LATE_MESSAGE_MS = 30 * DAY_MS;
const HISTORY_MS = 90 * DAY_MS;
const MAX_ENDED_UNACCEPTED = 100_000;
const MAX_NOTICES_OF_UNKNOWN_PEERS = 20_000;
/** A peer's journal is no longer polled after this many failures, about five days, until that peer writes to us. */
const MAX_FAILED_POLLS = 1000;
const BATCH = 1000;

export async function tidy(context: Context): Promise<void> {
  const { db } = context;
  const now = Date.now();
  await changing(db, async (tx) => {
    for (const { id } of await lapsedReceived(tx.sql, now - LATE_MESSAGE_MS, BATCH)) await endReceived(context, tx, id);
    for (const { lane } of await refusedUnshares(tx.sql, now - LATE_MESSAGE_MS)) await compact(tx.sql, lane);
    await pruneNotices(tx.sql, now - LATE_MESSAGE_MS, MAX_NOTICES_OF_UNKNOWN_PEERS);
    await pruneEnded(tx.sql, now - HISTORY_MS, MAX_ENDED_UNACCEPTED);
    await forgetUnknownPeers(tx.sql);
  });
  await pruneCompacted(db.sql, now - HISTORY_MS);
  await unfollowGone(db.sql, MAX_FAILED_POLLS);
}

/** Starts the periodic jobs that expire, check and prune shares. */
export function startCleanUp(context: Context, usage: Usage): void {
  const { db, jobs } = context;
  jobs.every('the expiry of shares', 1000, (signal) => endLapsedShares(context, signal));
  jobs.every('the search for missing files', 1000, watchMissing(context));
  if (context.store.spaces.directory)
    jobs.every('the check of shared folders on the disk', 2000, reviewSharesInTurn(context), { firstMs: 2000 });
  // A reload of the configuration wakes this job. It also polls, because a sign-in can change a user's groups.
  const orphans = jobs.every("the search for leavers' shares", 30_000, () => holdOrphans(context));
  context.settings.onChange(orphans.wake);
  jobs.every('the record of last use', 30_000, () => usage.flush(db), { inEachWorker: true });
  // This also runs at the start: either side may have been restored from a backup, which journal numbers do not show.
  jobs.every('the call for full replays', DAY_MS, () => wantReplay(db.sql, undefined, true));
  // The first run waits an hour, so that the start does not get slower as the number of shares grows.
  jobs.every('the tidying of shares', HOUR_MS, () => tidy(context), { firstMs: HOUR_MS });
}
