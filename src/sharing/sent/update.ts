import { pathFromText } from '../../dav/path.ts';
import { findSent, liveSentBy, updateSent } from '../../db/sharing/sent.ts';
import { serverOf } from '../../db/sharing/server-column.ts';
import { flagOf, type SentShareRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Peer } from '../../ocm/dialects.ts';
import { clearAlert } from '../../users/alerts.ts';
import { type Change, changing } from '../change.ts';
import type { Context } from '../context.ts';
import { endShare } from './end.ts';
import { checkExpiry, checkViewOnly, checkWritable } from './options.ts';
import { aboutShare, isLive, offerOf, permissionsOf, requestOf, SENT_TOPIC, shareEnded } from './share-row.ts';
import type { ShareChanges } from './types.ts';

type Rights = Pick<SentShareRow, 'write' | 'reshare' | 'expiresAt'>;

function end({ expiresAt }: Rights): number {
  return expiresAt ?? Number.POSITIVE_INFINITY;
}

function exceeds(rights: Rights, bound: Rights): boolean {
  return rights.write > bound.write || rights.reshare > bound.reshare || end(rights) > end(bound);
}

export async function updateShare(context: Context, found: SentShareRow, changes: ShareChanges): Promise<void> {
  const { write, reshare, expiresAt } = changes;
  const asked: Partial<Rights> = {
    ...(write !== undefined && { write: flagOf(write) }),
    ...(reshare !== undefined && { reshare: flagOf(reshare) }),
    ...(expiresAt !== undefined && { expiresAt: expiresAt === null ? null : checkExpiry(expiresAt) }),
  };
  // Taking rights away must work whatever has become of the peer.
  const widens = isLive(found) && exceeds({ ...found, ...asked }, found);
  if (widens && write && !found.write) await checkWritable(context, found);
  const peer = widens ? await context.peers.recall(serverOf(found)) : undefined;

  const writeChanged = await changing(context.db, async (tx) => {
    const row = (await findSent(tx.sql, 'id', found.id)) ?? found;
    if (!isLive(row)) throw shareEnded(row);
    const next = { ...row, ...asked };
    if (exceeds(next, row)) await checkWidening(context, tx, row, next, peer);
    await applyRights(context, tx, row, next);
    if (changes.quota !== undefined) await applyQuota(context, tx, row, changes.quota);
    return next.write !== row.write;
  });
  if (writeChanged) await renewEtags(context, found);
}

/** Nextcloud keeps each entry's permissions, and reads a folder again only when its ETag and mtime have moved. */
async function renewEtags(
  { store, folderEtags }: Context,
  { user, space, path, isFolder }: SentShareRow,
): Promise<void> {
  if (isFolder && store.admits(user))
    await folderEtags.touch([{ space: store.spaces.open(space, user), path: pathFromText(path) }]);
}

async function applyQuota({ audit }: Context, tx: Change, row: SentShareRow, quota: number | null): Promise<void> {
  const { id, user, path, shareWith, parentId } = row;
  if (parentId !== null) {
    throw new SidecarError(409, 'exceeds_original', 'A reshare counts against the quota of its original.', {
      hint: `Change that with \`share update ${parentId}\`.`,
    });
  }
  await updateSent(tx.sql, id, quota === null ? { quota, quotaUsed: 0 } : { quota });
  await clearAlert(tx, 'share-over-quota', id);
  for (const changed of [row, ...(await liveSentBy(tx.sql, 'parentId', id))]) tx.announce(SENT_TOPIC, changed.id);
  tx.afterCommit(() => audit('share.updated', { share: id, user, path, shareWith, quota }));
}

async function checkWidening(
  context: Context,
  tx: Change,
  row: SentShareRow,
  next: SentShareRow,
  peer: Peer | undefined,
): Promise<void> {
  if (!peer) throw new SidecarError(409, 'share_changed', 'The share was changed meanwhile.', { hint: 'Try again.' });
  checkViewOnly(next);
  if (next.write > row.write || next.reshare > row.reshare) context.peers.requirementsFor(peer, requestOf(next));
  if (end(next) > end(row) && !peer.dialect.extendsExpiry) {
    throw new SidecarError(409, 'expiry_fixed', `${row.peer} cannot be told that a share lasts longer.`, {
      field: 'expiresAt',
      hint: `End it with \`share revoke ${row.id}\`, then share again with the later expiry.`,
    });
  }
  const parent = row.parentId === null ? undefined : await findSent(tx.sql, 'id', row.parentId);
  if (parent && exceeds(next, { ...parent, reshare: 0 })) {
    const message = 'A reshare has no more rights and no longer life than its original, and cannot be shared on.';
    throw new SidecarError(409, 'exceeds_original', message, { hint: `Share it with ${row.shareWith} directly.` });
  }
}

async function applyRights(
  context: Context,
  tx: Change,
  row: SentShareRow,
  { write, reshare, expiresAt }: Rights,
): Promise<void> {
  const next = { ...row, write, reshare, expiresAt };
  // A repeated change is announced too, since a worker may not have taken the first yet.
  tx.announce(SENT_TOPIC, row.id);
  if (!exceeds(next, row) && !exceeds(row, next)) return;
  await updateSent(tx.sql, row.id, { write, reshare, expiresAt });
  // Each notification carries the whole share, so that the receiver needs only the newest.
  const permissions = permissionsOf(next);
  const whole = { permissions, expiresAt, share: offerOf(context, next) };
  const notification = { type: 'SHARE_CHANGE_PERMISSION', ...aboutShare(context, row), ...whole } as const;
  const { id, user, path, shareWith } = row;
  await context.outbox.add(tx, {
    server: serverOf(row),
    user,
    shareId: id,
    message: { type: 'notification', notification },
  });
  tx.afterCommit(() => context.audit('share.updated', { share: id, user, path, shareWith, permissions, expiresAt }));

  for (const child of await liveSentBy(tx.sql, 'parentId', id)) {
    if (reshare) await applyRights(context, tx, child, within(child, next));
    else
      await endShare(context, tx, child.id, 'revoked', 'The share that it was made from may no longer be shared on.');
  }
}

/** Cuts a reshare's rights down to those of its original. */
export function within(child: Rights, parent: Rights): Rights {
  const expiresAt = end(child) < end(parent) ? child.expiresAt : parent.expiresAt;
  return { write: child.write && parent.write, reshare: 0, expiresAt };
}
