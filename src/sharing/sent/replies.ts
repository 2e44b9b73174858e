import { pathFromText } from '../../dav/path.ts';
import { findSent, liveSentBy, updateSent } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import type { ShareNotification } from '../../ocm/notification.ts';
import { parseShareReply } from '../../ocm/parse-share.ts';
import { raiseAlert } from '../../users/alerts.ts';
import { type Change, changing } from '../change.ts';
import type { Context, Origin } from '../context.ts';
import { markShareDelivered } from '../outbox/compaction.ts';
import type { Settlement } from '../outbox/types.ts';
import { shareHeld } from './access.ts';
import { draftShare, storeShare, twinOf } from './create.ts';
import { endShare } from './end.ts';
import { checkRootsBelow } from './missing.ts';
import { locationOf, pausedShares } from './roots.ts';
import { isLive, protocolsOf, SENT_TOPIC, viewOf } from './share-row.ts';
import { within } from './update.ts';

const MAX_RESHARES = 100;
const SSH_KEY = /^\s*(?:ssh|ecdsa|sk)-[\w@.-]+\s+([A-Za-z0-9+/]{40,4096}={0,2})(?:\s|$)/;

/** Records the receiver's final answer to a share. */
export async function shareSettled(
  context: Context,
  tx: Change,
  id: string,
  answer: Settlement,
  isAwaited: boolean,
): Promise<void> {
  const row = await findSent(tx.sql, 'id', id);
  if (!row || !isLive(row)) return;
  if (answer.outcome === 'refused') {
    // A share that the recipient has accepted did arrive, through a replay or an attempt whose answer was lost.
    if (row.state !== 'queued') return;
    const detail = `${row.peer} refused it: ${answer.reason}`;
    await endShare(context, tx, id, 'failed', detail);
    const about = { subject: id, name: row.name, party: row.shareWith, detail };
    if (!isAwaited && row.parentId === null)
      await raiseAlert(tx, { ...about, user: row.user, kind: 'delivery-failed' });
    return;
  }
  if (row.state === 'queued') await updateSent(tx.sql, id, { state: 'sent' });
  if (!protocolsOf(row).includes('ssh')) return;
  const keys = parseShareReply(answer.body).recipientPublicKeys.flatMap((line) => SSH_KEY.exec(line)?.[1] ?? []);
  const reason = keys.length > 0 ? null : `${row.peer} returned no SSH key, so nobody can open it over SSH.`;
  await updateSent(tx.sql, id, { sshKeys: JSON.stringify(keys), reason });
  tx.announce(SENT_TOPIC, id);
}

export function notYourShare(): SidecarError {
  return new SidecarError(403, 'not_your_share', 'No share of yours has this providerId and secret.', {
    field: 'providerId',
  });
}

/** `SHARE_ACCEPTED`, `SHARE_DECLINED` and `REQUEST_RESHARE`, which only a share's receiver may send. */
export async function heardFromReceiver(
  context: Context,
  notification: ShareNotification,
  origin: Origin,
): Promise<void> {
  const { db, masterKey } = context;
  const { providerId, sharedSecret } = notification;
  const found = await findSent(db.sql, 'id', providerId);
  // The secret is checked in a signed message too: the peer may be answering a forged share that used this id.
  const proven = sharedSecret === undefined ? origin.signed : masterKey.hash(sharedSecret) === found?.secretHash;
  if (found?.peer !== origin.server.host || !proven) throw notYourShare();

  if (notification.type === 'REQUEST_RESHARE') return reshare(context, found, notification);
  await changing(db, async (tx) => {
    if (notification.type === 'SHARE_ACCEPTED') await accepted(context, tx, found.id);
    // One member's answer does not speak for a group.
    else if (found.shareType === 'user') await endShare(context, tx, found.id, 'declined');
  });
}

async function accepted(context: Context, tx: Change, id: string): Promise<void> {
  const row = await findSent(tx.sql, 'id', id);
  if (!row || !isLive(row) || row.state === 'accepted') return;
  await updateSent(tx.sql, id, { state: 'accepted' });
  // SSH keys come only in the answer to the share itself.
  if (!protocolsOf(row).includes('ssh')) await markShareDelivered(tx.sql, id);
  tx.afterCommit(() => context.audit('share.accepted', { share: id, user: row.user, shareWith: row.shareWith }));
}

function checkReshareable(context: Context, row: SentShareRow): void {
  if (row.held || row.heldFor !== null || row.missingSince !== null) throw shareHeld();
  if (isLive(row) && row.reshare) return;
  context.audit('policy.refused', { rule: 'reshare', peer: row.peer, share: row.id });
  throw new SidecarError(403, 'reshare_refused', 'This share may not be shared on.');
}

async function reshare(
  context: Context,
  found: SentShareRow,
  { shareWith, permissions }: Extract<ShareNotification, { type: 'REQUEST_RESHARE' }>,
): Promise<void> {
  checkReshareable(context, found);
  const wanted = {
    user: found.user,
    space: viewOf(found).space,
    path: pathFromText(found.path),
    shareWith: `${shareWith.id}@${shareWith.base ?? shareWith.host}`,
    write: found.write === 1 && permissions?.includes('write'),
    requireMfa: found.requireMfa === 1,
    protocols: protocolsOf(found).includes('webdav') ? undefined : protocolsOf(found),
  };
  const draft = await draftShare(context, wanted, found.id).catch(async (error: unknown) => {
    if (codeOf(error) === 'no_such_path') await checkRootsBelow(context, locationOf(found));
    if (!(error instanceof SidecarError) || error.status === 503) throw error;
    // A 400 stops the asker's outbox from retrying. The message reveals nothing of the owner's paths or contacts.
    const message = `This server cannot share it with ${shareWith.id}@${shareWith.host} (${error.code}).`;
    throw new SidecarError(400, 'reshare_failed', message, { field: 'shareWith', detail: error.message });
  });

  if (draft.row.isFolder !== found.isFolder) {
    await checkRootsBelow(context, locationOf(found));
    throw new SidecarError(403, 'reshare_refused', 'What was shared is no longer there.');
  }

  await changing(context.db, async (tx) => {
    const parent = (await findSent(tx.sql, 'id', found.id)) ?? found;
    checkReshareable(context, parent);
    if (parent.path !== found.path || (await pausedShares(tx.sql)).includes(parent.id)) throw shareHeld();
    if (await twinOf(tx, draft.row)) return;
    if ((await liveSentBy(tx.sql, 'parentId', parent.id)).length >= MAX_RESHARES) {
      throw new SidecarError(403, 'too_many_reshares', `A share can be shared on at most ${MAX_RESHARES} times.`);
    }
    // With the original's identity, a reshare cannot open a folder that has replaced the original's unnoticed.
    const { name, rootIdentity } = parent;
    await storeShare(context, tx, {
      ...draft,
      row: { ...draft.row, name, rootIdentity, ...within(draft.row, parent) },
    });
  });
}
