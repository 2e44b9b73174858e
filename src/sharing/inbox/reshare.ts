import { findReceived } from '../../db/sharing/received.ts';
import { SidecarError } from '../../lib/errors.ts';
import { formatAddress, parseAddress } from '../../ocm/address.ts';
import { changing } from '../change.ts';
import type { Context } from '../context.ts';
import { permissionsOf } from '../sent/share-row.ts';
import { tellOwner } from './share-row.ts';
import type { OpenShare, ReshareRequest } from './types.ts';

/** Asks the owner's server to make a share for somebody else. We never pass our own secret on. */
export async function askForReshare(
  context: Context,
  user: string,
  share: OpenShare,
  request: ReshareRequest,
): Promise<{ state: 'sent' | 'queued' }> {
  const { db, peers, contacts, outbox, audit } = context;
  const refuse = (message: string): SidecarError =>
    new SidecarError(403, 'reshare_refused', message, { hint: `Ask ${share.owner} to share it with them.` });
  if (!share.reshare) throw refuse('This share does not allow resharing.');
  if (request.write && !share.write) throw refuse('This share is read-only, so a reshare cannot allow writing.');
  const shareWith = parseAddress(await contacts.resolve(user, request.shareWith), 'shareWith');
  peers.policy.check(shareWith.host);
  const { dialect } = await peers.recall(share.offer.owner);
  if (!dialect.notifications.includes('REQUEST_RESHARE'))
    throw refuse(`${share.peer} does not accept requests to reshare.`);

  const permissions = permissionsOf({ write: request.write });
  const messageId = await changing(db, async (tx) => {
    const row = await findReceived(tx.sql, 'id', share.id);
    if (row?.state !== 'live') throw refuse('This share has ended.');
    return tellOwner(context, tx, row, user, { type: 'REQUEST_RESHARE', shareWith, permissions });
  });
  audit('inbox.reshare-requested', { share: share.id, user, shareWith: formatAddress(shareWith), permissions });
  const delivery = await outbox.deliver(messageId);
  if (delivery.outcome === 'refused') throw refuse(`${share.peer} refused: ${delivery.reason}`);
  return { state: delivery.outcome === 'delivered' ? 'sent' : 'queued' };
}
