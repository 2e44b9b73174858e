import { serverOfKeyId } from '../crypto/signature.ts';
import { receivedWithId } from '../db/sharing/received.ts';
import { findSent } from '../db/sharing/sent.ts';
import { serverOf } from '../db/sharing/server-column.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Server } from '../ocm/address.ts';
import type { IncomingNotification, ShareNotification } from '../ocm/notification.ts';
import type { Context, Origin } from './context.ts';
import { applyFromSender, endIfGone } from './inbox/notices.ts';
import { applyRemoval, removedAddress } from './removals.ts';
import { heardFromReceiver } from './sent/replies.ts';
import type { PeerRequest } from './types.ts';

const MAX_SHARES_TRIED = 5;

function isFromSender({ type }: ShareNotification): boolean {
  return type === 'SHARE_UNSHARED' || type === 'SHARE_CHANGE_PERMISSION';
}

/** Acts on a notification, live or replayed. The handler of each type checks that `origin` may send it. */
export async function applyNotification(
  context: Context,
  notification: IncomingNotification,
  origin: Origin,
): Promise<void> {
  if (notification.type === 'unknown') return;
  if (notification.type === 'REQUEST_SHARE') throw noCollections();
  if (!('providerId' in notification)) return applyRemoval(context, notification, origin);
  return (isFromSender(notification) ? applyFromSender : heardFromReceiver)(context, notification, origin);
}

export function noCollections(): SidecarError {
  return new SidecarError(404, 'no_such_collection', 'This server does not accept requests for a share.', {
    field: 'collectionId',
  });
}

/** Works out which server a live notification must be authenticated as, from its share, its body or its signature. */
export async function senderOf(
  context: Context,
  notification: IncomingNotification,
  request: PeerRequest,
): Promise<Server | undefined> {
  if ('user' in notification || 'group' in notification) return removedAddress(notification);
  const party = 'providerId' in notification ? await otherPartyOf(context, notification) : undefined;
  if (party) return party;
  const { signature, 'signature-input': signatureInput } = request.headers;
  // Anyone can write `senderDomain`, so without a signature we do not look that server up.
  if (signature === undefined) return undefined;
  if (notification.senderDomain) return notification.senderDomain;
  return signatureInput === undefined ? cavageSigner(request) : { host: await context.peers.identify(request) };
}

/** Returns the server that a draft-cavage signature names. The signature has not been verified yet. */
function cavageSigner(request: PeerRequest): Server | undefined {
  return serverOfKeyId(/\bkeyId="([^"]+)"/.exec(String(request.headers.signature))?.[1] ?? '');
}

async function otherPartyOf({ db, masterKey }: Context, notification: ShareNotification): Promise<Server | undefined> {
  const { providerId, sharedSecret } = notification;
  if (!isFromSender(notification)) {
    const row = await findSent(db.sql, 'id', providerId);
    return row && serverOf(row);
  }
  if (sharedSecret === undefined) return undefined;
  const [row] = await receivedWithId(db.sql, { providerId, secretHash: masterKey.hash(sharedSecret) }, 1);
  return row && serverOf(row);
}

/**
 * Handles an unshare that has no secret and names no server, as oCIS sends it. It proves nothing, so we test whether
 * the share still opens. Returns whether it was about a share from such a peer.
 */
export async function checkUnprovenUnshare(
  context: Context,
  notification: ShareNotification,
  request: PeerRequest,
): Promise<boolean> {
  const { db, peers } = context;
  if (notification.type !== 'SHARE_UNSHARED' || notification.sharedSecret !== undefined) return false;
  let tried = false;
  let refusal: unknown;
  for (const row of await receivedWithId(db.sql, { providerId: notification.providerId }, MAX_SHARES_TRIED)) {
    try {
      await peers.authenticate(request, serverOf(row));
    } catch (error) {
      // The request is not from this share's peer, but another peer may have a share with the same id.
      refusal = error;
      continue;
    }
    if (!(await peers.recall(serverOf(row))).dialect.unsharesWithoutProof) continue;
    await db.exclusively(`try ${row.id}`, () => endIfGone(context, row, `${row.peer} no longer offers it.`, true));
    tried = true;
  }
  if (!tried && refusal) throw refusal;
  return tried;
}
