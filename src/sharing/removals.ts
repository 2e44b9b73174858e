import { isSafeSegment } from '../dav/path.ts';
import { deleteJobsOf } from '../db/copies/jobs.ts';
import { withdrawAcceptances } from '../db/sharing/messages.ts';
import { deleteEntries, liveFrom, newestNumbered, receivedFor } from '../db/sharing/received.ts';
import { liveSentBy, liveSentTo, peersOfSender, serversSentTo } from '../db/sharing/sent.ts';
import { serverOf } from '../db/sharing/server-column.ts';
import { SidecarError } from '../lib/errors.ts';
import { type Address, formatAddress, type Server } from '../ocm/address.ts';
import type { RemovalNotification } from '../ocm/notification.ts';
import { type Change, changing } from './change.ts';
import type { Context, Origin } from './context.ts';
import { declineEntry } from './inbox/answers.ts';
import { ensureEntry } from './inbox/entries.ts';
import { endReceived } from './inbox/notices.ts';
import { offerOf } from './inbox/share-row.ts';
import { endShare } from './sent/end.ts';
import { holdOrphans } from './sent/hold.ts';
import type { RemovalReport } from './types.ts';

const MAX_SHARES_TRIED = 20;

export function removedAddress(notification: RemovalNotification): Address {
  return notification.type === 'GROUP_REMOVED' ? notification.group : notification.user;
}

/** Handles a peer's notification that one of its users, groups or contacts has been removed. */
export async function applyRemoval(context: Context, notification: RemovalNotification, origin: Origin): Promise<void> {
  const { db, contacts, peers, audit } = context;
  const gone = removedAddress(notification);
  if (gone.host !== origin.server.host) {
    throw new SidecarError(403, 'not_your_user', 'A server can remove only its own users and groups.');
  }
  // Ignore an unsigned removal. It has no secret either, so anyone could have sent it.
  if (!origin.signed) return;
  const address = formatAddress(gone);
  if (notification.type === 'CONTACT_REMOVED') {
    const { targetUser } = notification;
    if (targetUser.host === peers.self.host) await contacts.removedByPeer(targetUser.id, address);
    return;
  }

  const shareType = notification.type === 'USER_REMOVED' ? 'user' : 'group';
  const reason = `The ${shareType} ${address} has been removed.`;
  if (shareType === 'user') await contacts.remoteUserRemoved(address);
  const spared = shareType === 'user' ? await stillOffered(context, gone) : [];
  await changing(db, async (tx) => {
    for (const row of await liveSentTo(tx.sql, gone.host, address)) {
      if (row.shareType === shareType) await endShare(context, tx, row.id, 'revoked', reason);
    }
    for (const row of shareType === 'user' ? await liveFrom(tx.sql, gone.host) : []) {
      if (row.owner === address && !spared.includes(row.id)) await endReceived(context, tx, row.id, reason);
    }
  });
  audit(`peer.${shareType}-removed`, { peer: gone.host, address });
}

/**
 * The ids of this owner's shares that still open. A new user may have been given the removed user's name, and their
 * share can arrive before the removal does, since shares and notifications are numbered separately.
 */
async function stillOffered({ db, peers, masterKey }: Context, owner: Address): Promise<string[]> {
  const rows = await newestNumbered(db.sql, owner.host, formatAddress(owner), MAX_SHARES_TRIED);
  const offers = rows.map((row) => offerOf(masterKey, row));
  const tries = await Promise.all(offers.map((offer) => offer && peers.tryShare(offer)));
  return rows.filter((_, index) => tries[index] === 'open').map((row) => row.id);
}

async function tellEach(
  context: Context,
  tx: Change,
  servers: Server[],
  notification: RemovalNotification,
  user?: string,
): Promise<string[]> {
  const byHost = new Map(servers.map((server) => [server.host, server]));
  for (const server of byHost.values())
    await context.outbox.add(tx, { server, user, message: { type: 'notification', notification } });
  return [...byHost.keys()];
}

function checkName(name: string, field: string): void {
  if (!isSafeSegment(name))
    throw new SidecarError(400, 'bad_name', `That cannot be the name of a ${field}.`, { field });
}

export async function removeUser(context: Context, user: string): Promise<RemovalReport> {
  const { db, peers, users, contacts, audit } = context;
  checkName(user, 'user');
  await holdOrphans(context, user);
  const report = await changing(db, async (tx) => {
    // Their shares from a project folder stay on hold, for the folder's members to confirm or revoke.
    const sent = (await liveSentBy(tx.sql, 'user', user)).filter(({ heldFor }) => heldFor !== 'orphaned');
    for (const { id } of sent) await endShare(context, tx, id, 'revoked', 'Its owner has been removed.');
    const received = await receivedFor(tx.sql, 'user', [user], undefined);
    for (const row of received) await declineEntry(context, tx, row, await ensureEntry(tx.sql, row, user));
    // A later user with the same name must not inherit the inbox or the copy jobs.
    await deleteEntries(tx, user);
    await deleteJobsOf(tx.sql, user);
    const servers = [...(await serversSentTo(tx.sql, user)), ...received].map(serverOf);
    servers.push(...(await contacts.removeUser(tx, user)));
    await withdrawAcceptances(tx.sql, user);
    await users.remove(tx, user);
    // Do not notify a peer that has a transferred share from this user: it would end every share under that name.
    const spared = await peersOfSender(tx.sql, user);
    const others = servers.filter(({ host }) => !spared.includes(host));
    const told = await tellEach(context, tx, others, { type: 'USER_REMOVED', user: peers.localAddress(user) }, user);
    return { revoked: sent.length, declined: received.length, peers: told };
  });
  audit('user.removed', { user, ...report });
  return report;
}

/**
 * Ends a group's received shares. This is never automatic, since a group may be missing from the configuration by
 * mistake.
 */
export async function removeGroup(context: Context, group: string): Promise<RemovalReport> {
  checkName(group, 'group');
  const report = await changing(context.db, async (tx) => {
    const received = await receivedFor(tx.sql, 'group', [group], undefined);
    for (const { id } of received) await endReceived(context, tx, id, `The group ${group} has been removed.`);
    const notification = { type: 'GROUP_REMOVED', group: context.peers.localAddress(group) } as const;
    return {
      revoked: 0,
      declined: received.length,
      peers: await tellEach(context, tx, received.map(serverOf), notification),
    };
  });
  context.audit('group.removed', { group, ...report });
  return report;
}
