import { randomUUID } from 'node:crypto';
import { changeReceived, findReceived, insertNotice, noticesFor, receivedWithId } from '../../db/sharing/received.ts';
import { flagOf, type ReceivedShareRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { ShareNotification } from '../../ocm/notification.ts';
import { type Change, changing } from '../change.ts';
import type { Context, Origin } from '../context.ts';
import { notYourShare } from '../sent/replies.ts';
import { closeReceived, endingOf, offerOf } from './share-row.ts';

const MAX_SHARES_WITH_ONE_ID = 100;
const MAX_EARLY_NOTICES_PER_PEER = 10_000;

type Rights = Partial<Pick<ReceivedShareRow, 'write' | 'reshare' | 'expiresAt'>>;

/** Ends a share that its sender no longer offers. False if it had ended already. */
export async function endReceived(context: Context, tx: Change, id: string, reason?: string): Promise<boolean> {
  const row = await findReceived(tx.sql, 'id', id);
  if (row?.state !== 'live') return false;
  const state = endingOf(row);
  await closeReceived(tx, context.masterKey, id, state, state === 'revoked' ? reason : undefined);
  tx.afterCommit(() =>
    context.audit(`inbox.${state}`, { share: id, owner: row.owner, recipient: row.recipient, reason }),
  );
  return true;
}

/** Ends a share if its sender refuses a request for its root. An outage does not count as a refusal. */
export async function endIfGone(
  context: Context,
  row: ReceivedShareRow,
  reason: string,
  unshared = false,
): Promise<boolean> {
  const offer = offerOf(context.masterKey, row);
  if (!offer || (await context.peers.tryShare(offer, { unshared })) !== 'gone') return false;
  return changing(context.db, (tx) => endReceived(context, tx, row.id, reason));
}

function rightsOf(notification: ShareNotification): Rights | undefined {
  if (notification.type !== 'SHARE_CHANGE_PERMISSION') return undefined;
  const { permissions, expiresAt } = notification;
  return {
    ...(permissions && {
      write: flagOf(permissions.includes('write')),
      reshare: flagOf(permissions.includes('share')),
    }),
    ...(expiresAt !== undefined && { expiresAt }),
  };
}

/**
 * Whether a notification is about this share. Shares can have the same `providerId`, so their secrets are compared too.
 */
function concerns(secretHash: string | null, row: ReceivedShareRow): boolean {
  return secretHash === null || row.secretHash === null || secretHash === row.secretHash;
}

/** Handles `SHARE_UNSHARED` and `SHARE_CHANGE_PERMISSION`, which only a share's sender may send. */
export async function applyFromSender(
  context: Context,
  notification: ShareNotification,
  origin: Origin,
): Promise<void> {
  const { providerId, sharedSecret } = notification;
  const peer = origin.server.host;
  const secretHash = sharedSecret === undefined ? null : context.masterKey.hash(sharedSecret);
  const rights = rightsOf(notification);
  if (!origin.signed && secretHash === null) throw notYourShare();

  const isRefused = await changing(context.db, async (tx) => {
    const find = (hash?: string | null): Promise<ReceivedShareRow[]> =>
      receivedWithId(tx.sql, { providerId, peer, secretHash: hash ?? undefined }, MAX_SHARES_WITH_ONE_ID);
    let rows = await find(secretHash);
    if (rows.length === 0 && origin.signed) rows = (await find()).filter((row) => concerns(secretHash, row));
    if (rows.length === 0 && !origin.signed) return true;
    for (const row of rows) {
      if (rights) await change(context, tx, row, rights, origin);
      else await endReceived(context, tx, row.id);
    }
    if (rows.length > 0) return false;

    // The notification may have overtaken its share, so it is stored until that arrives.
    const notice = {
      id: randomUUID(),
      peer,
      providerId,
      secretHash,
      journalId: origin.journalId ?? null,
      change: rights ? JSON.stringify(rights) : null,
      createdAt: Date.now(),
    };
    if (!(await insertNotice(tx.sql, notice, MAX_EARLY_NOTICES_PER_PEER))) {
      throw new SidecarError(
        403,
        'too_many_notices',
        'Too many of your notifications are about shares that we never received.',
      );
    }
    // Refuse if another peer's share has this id. The notice stays stored, since this peer may use the same id.
    return (await receivedWithId(tx.sql, { providerId }, 1)).length > 0;
  });
  if (isRefused) throw notYourShare();
}

async function change(
  context: Context,
  tx: Change,
  row: ReceivedShareRow,
  rights: Rights,
  origin: Origin,
): Promise<void> {
  const { journalId = row.changeId, reused } = origin;
  if (row.state !== 'live' || (journalId < row.changeId && !reused)) return;
  await changeReceived(tx, row.id, { ...rights, changeId: journalId });
  tx.afterCommit(() => context.audit('inbox.changed', { share: row.id, owner: row.owner, ...rights }));
}

/** Applies to a new share the notifications that arrived before it. */
export async function withEarlyNotices(tx: Change, fresh: ReceivedShareRow): Promise<ReceivedShareRow> {
  let row = fresh;
  for (const notice of await noticesFor(tx.sql, row.peer, row.providerId)) {
    if (!concerns(notice.secretHash, row)) continue;
    if (notice.change === null) return { ...row, state: endingOf(row), offer: null, endedAt: Date.now() };
    const changeId = notice.journalId ?? row.changeId;
    if (changeId >= row.changeId) row = { ...row, ...(JSON.parse(notice.change) as Rights), changeId };
  }
  return row;
}
