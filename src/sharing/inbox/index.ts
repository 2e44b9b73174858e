import type { Sql } from '../../db/database.ts';
import { entriesOf, findEntry, findReceived, receivedFor } from '../../db/sharing/received.ts';
import { findRoots } from '../../db/sharing/received-roots.ts';
import type { InboxEntryRow, ReceivedRootRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import { changing } from '../change.ts';
import { type Context, isId } from '../context.ts';
import { acceptEntry, declineEntry } from './answers.ts';
import { ensureEntry, folderKeyOf, renameEntry } from './entries.ts';
import { isFor, ShareOpener } from './open.ts';
import type { Reception } from './receive.ts';
import { askForReshare } from './reshare.ts';
import { stateOf, viewOf } from './share-row.ts';
import type { Inbox, ReceivedShare, Recipient } from './types.ts';

const MAX_ENDED_LISTED = 1000;

type Found = readonly [row: ReceivedShareRow, entry: InboxEntryRow];

function noSuchShare(): SidecarError {
  return new SidecarError(404, 'no_such_share', 'There is no such share in your inbox.', {
    hint: '`inbox list` shows the ids.',
  });
}

function withOutage(share: ReceivedShare, root: ReceivedRootRow | undefined): ReceivedShare {
  if (share.state !== 'accepted' || !root?.failures) return share;
  return { ...share, notOpenedSince: root.openedAt ?? share.createdAt };
}

export function createInbox(context: Context, reception: Reception): Inbox {
  const { db, peers, contacts, audit } = context;
  const opener = new ShareOpener(context);
  const acceptListeners: Parameters<Inbox['onAccepted']>[0][] = [];

  async function find(sql: Sql, recipient: Recipient, id: string): Promise<Found> {
    const row = isId(id) ? await findReceived(sql, 'id', id) : undefined;
    if (!row || !isFor(row, recipient)) throw noSuchShare();
    const { user } = recipient;
    const entry = row.state === 'live' ? await ensureEntry(sql, row, user) : await findEntry(sql, user, 'shareId', id);
    if (!entry) throw noSuchShare();
    return [row, entry];
  }

  async function get(recipient: Recipient, id: string): Promise<ReceivedShare> {
    const found = await changing(db, (tx) => find(tx.sql, recipient, id));
    const share = viewOf(...found, new Set(await contacts.addresses(recipient.user)));
    return withOutage(share, (await findRoots(db.sql, [id])).get(id));
  }

  async function list({ user, groups }: Recipient, ended: boolean): Promise<ReceivedShare[]> {
    const rows: ReceivedShareRow[][] = [];
    for (const kind of ended ? [undefined, { limit: MAX_ENDED_LISTED }] : [undefined]) {
      rows.push(await receivedFor(db.sql, 'user', [user], kind), await receivedFor(db.sql, 'group', groups, kind));
    }
    const entries = new Map((await entriesOf(db.sql, user)).map((entry) => [entry.shareId, entry]));
    const known = new Set(await contacts.addresses(user));
    const shares = new Map<string, ReceivedShare>();
    for (const row of rows.flat()) {
      const entry = entries.get(row.id);
      if (entry) shares.set(row.id, viewOf(row, entry, known));
      else if (row.state === 'live')
        shares.set(row.id, viewOf(row, await changing(db, (tx) => ensureEntry(tx.sql, row, user)), known));
    }
    return [...shares.values()].sort((a, b) => b.createdAt - a.createdAt);
  }

  return {
    async list(recipient): Promise<ReceivedShare[]> {
      const shares = await list(recipient, true);
      const accepted = shares.filter(({ state }) => state === 'accepted').map(({ id }) => id);
      const roots = await findRoots(db.sql, accepted);
      return shares.map((share) => withOutage(share, roots.get(share.id)));
    },
    get,
    open: (identity, id) => opener.open(identity, 'shareId', id),
    openFolder: (identity, folder) => opener.open(identity, 'folderKey', folderKeyOf(folder)),

    async openable(identity): Promise<ReceivedShare[]> {
      const opens = (share: ReceivedShare): boolean =>
        share.state === 'accepted' && peers.policy.allows(share.peer) && (identity.mfa || !share.requireMfa);
      return (await list(identity, false)).filter(opens);
    },

    async accept(recipient, id): Promise<ReceivedShare> {
      await changing(db, async (tx) => {
        const [row, entry] = await find(tx.sql, recipient, id);
        const state = stateOf(row, entry);
        if (state === 'accepted') return;
        if (state !== 'pending') {
          const hint = `Ask ${row.owner} to share it again.`;
          throw new SidecarError(409, 'share_ended', `The share is ${state}, so it cannot be accepted.`, { hint });
        }
        peers.policy.check(row.peer);
        await acceptEntry(context, tx, entry);
      });
      const share = await get(recipient, id);
      for (const listener of acceptListeners) await listener(share);
      return share;
    },

    async decline(recipient, id): Promise<ReceivedShare> {
      await changing(db, async (tx) => {
        const [row, entry] = await find(tx.sql, recipient, id);
        if (row.state === 'live' && entry.state !== 'declined') await declineEntry(context, tx, row, entry);
      });
      return get(recipient, id);
    },

    async rename(recipient, id, name): Promise<ReceivedShare> {
      await changing(db, async (tx) => {
        const [row, entry] = await find(tx.sql, recipient, id);
        const state = stateOf(row, entry);
        if (state !== 'accepted' && state !== 'pending')
          throw new SidecarError(409, 'share_ended', `The share is ${state}, so it cannot be renamed.`);
        await renameEntry(tx, entry, name);
        tx.afterCommit(() => audit('inbox.renamed', { share: id, user: recipient.user }));
      });
      return get(recipient, id);
    },

    reshare: async (identity, id, request) =>
      askForReshare(context, identity.user, await opener.open(identity, 'shareId', id), request),
    onAccepted: (listener) => acceptListeners.push(listener),
    onNewShare: (listener) => reception.listeners.push(listener),
  };
}
