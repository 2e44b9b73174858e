import { findReceived, updateEntry, updateReceived } from '../../db/sharing/received.ts';
import type { InboxEntryRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import type { Change } from '../change.ts';
import type { Context } from '../context.ts';
import { closeReceived, tellOwner } from './share-row.ts';

/** Accepts a share for one user. Only the first acceptance, of a group's share too, is sent to the owner. */
export async function acceptEntry(context: Context, tx: Change, entry: InboxEntryRow): Promise<InboxEntryRow> {
  const { shareId, user } = entry;
  const row = await findReceived(tx.sql, 'id', shareId);
  await updateEntry(tx, entry, { state: 'accepted' });
  if (row && !row.taken) {
    await updateReceived(tx.sql, shareId, { taken: 1, answered: 1 });
    await tellOwner(context, tx, row, user, { type: 'SHARE_ACCEPTED' });
  }
  tx.afterCommit(() => context.audit('inbox.accepted', { share: shareId, user, owner: row?.owner }));
  return { ...entry, state: 'accepted' };
}

/**
 * Declines a share for one user. A group member's decline is not sent, since the owner would end it for the whole
 * group.
 */
export async function declineEntry(
  context: Context,
  tx: Change,
  row: ReceivedShareRow,
  entry: InboxEntryRow,
): Promise<void> {
  await updateEntry(tx, entry, { state: 'declined', folderKey: null });
  if (row.shareType === 'user') {
    await tellOwner(context, tx, row, entry.user, { type: 'SHARE_DECLINED' });
    await closeReceived(tx, context.masterKey, row.id, 'declined');
  } else {
    await updateReceived(tx.sql, row.id, { answered: 1 });
  }
  tx.afterCommit(() => context.audit('inbox.declined', { share: row.id, user: entry.user, owner: row.owner }));
}
