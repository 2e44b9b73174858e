import { setImmediate as breathe } from 'node:timers/promises';
import { findSent, LIVE_STATES, lapsedSent, liveSentBy, updateSent } from '../../db/sharing/sent.ts';
import { serverOf } from '../../db/sharing/server-column.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { type Change, changing } from '../change.ts';
import { type Context, hasLapsed } from '../context.ts';
import { compact, supersede, withdraw } from '../outbox/compaction.ts';
import { clearHoldAlerts } from './hold.ts';
import { aboutShare, SENT_TOPIC } from './share-row.ts';

const EXPIRY_BATCH = 100;
const NOT_HELD = { held: 0, heldFor: null, missingSince: null, formerPath: null } as const;

export type Ending = 'revoked' | 'expired' | 'declined' | 'failed';

/** Ends a share and its reshares, erases its secret, and tells the peer. False if it had ended already. */
export async function endShare(
  context: Context,
  tx: Change,
  id: string,
  ending: Ending,
  reason?: string,
): Promise<boolean> {
  const row = await findSent(tx.sql, 'id', id);
  if (!row || !LIVE_STATES.includes(row.state)) return false;
  const state = ending === 'revoked' && hasLapsed(row) ? 'expired' : ending;
  await updateSent(tx.sql, id, { state, reason: reason ?? null, secret: null, sshKeys: '[]', ...NOT_HELD });
  if (row.heldFor !== null) await clearHoldAlerts(tx, id);
  tx.announce(SENT_TOPIC, id);
  await tellOfEnd(context, tx, row, state);
  const { user, path, shareWith } = row;
  tx.afterCommit(() => context.audit(`share.${state}`, { share: id, user, path, shareWith, reason }));
  for (const reshare of await liveSentBy(tx.sql, 'parentId', id)) {
    await endShare(context, tx, reshare.id, 'revoked', 'The share that it was made from has ended.');
  }
  return true;
}

async function tellOfEnd(context: Context, tx: Change, row: SentShareRow, state: Ending): Promise<void> {
  if (state === 'failed') return withdraw(tx.sql, row.id);
  // After a restore, the peer may have seen a share that this database believes was never sent.
  const peerMayHoldIt = (await supersede(tx.sql, row.id)) || row.held === 1;
  if (state === 'declined' || !peerMayHoldIt) return compact(tx.sql, row.id);
  // An expiry is told too, since Nextcloud and others keep a share whatever its `expiration`.
  const notification = { type: 'SHARE_UNSHARED', ...aboutShare(context, row) } as const;
  const message = { type: 'notification', notification } as const;
  await context.outbox.add(tx, { server: serverOf(row), user: row.user, shareId: row.id, message });
}

/** Erases the secrets of expired shares and tells their peers. Access does not depend on this: it ends at the expiry. */
export async function endLapsedShares(context: Context, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && (await lapsedSent(context.db.sql, Date.now(), 1)).length > 0) {
    await changing(context.db, async (tx) => {
      for (const row of await lapsedSent(tx.sql, Date.now(), EXPIRY_BATCH))
        await endShare(context, tx, row.id, 'expired');
    });
    await breathe();
  }
}
