import { isSafeSegment } from '../../dav/path.ts';
import type { Sql } from '../../db/database.ts';
import { entriesOf, findEntry, findReceived, receivedFor } from '../../db/sharing/received.ts';
import type { InboxEntryRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Identity } from '../../users/index.ts';
import { type Context, changing, isId } from '../context.ts';
import { acceptEntry, declineEntry } from './answers.ts';
import { ensureEntry, folderKeyOf } from './entries.ts';
import type { Reception } from './receive.ts';
import { askForReshare } from './reshare.ts';
import { offerOf, stateOf, viewOf } from './share-row.ts';
import type { Inbox, OpenShare, ReceivedShare, Recipient } from './types.ts';

const MAX_ENDED_LISTED = 1000;

type Found = readonly [row: ReceivedShareRow, entry: InboxEntryRow];

function isFor(row: ReceivedShareRow, { user, groups }: Recipient): boolean {
  return row.shareType === 'user' ? row.recipient === user : groups.includes(row.recipient);
}

function noSuchShare(): SidecarError {
  return new SidecarError(404, 'no_such_share', 'There is no such share in your inbox.', {
    hint: '`inbox list` shows the ids.',
  });
}

export function createInbox(context: Context, reception: Reception): Inbox {
  const { db, peers, contacts, masterKey, audit } = context;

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
    return viewOf(...found, new Set(await contacts.addresses(recipient.user)));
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

  async function open(identity: Identity, entry: InboxEntryRow | undefined): Promise<OpenShare> {
    const row = entry && (await findReceived(db.sql, 'id', entry.shareId));
    if (!entry || !row || !isFor(row, identity))
      throw new SidecarError(404, 'no_such_share', 'You have no share of that name.');
    const state = stateOf(row, entry);
    const offer = state === 'accepted' ? offerOf(masterKey, row) : undefined;
    if (!offer) {
      const hint = state === 'pending' ? 'Accept it first.' : undefined;
      throw new SidecarError(404, 'share_not_open', `This share is ${state}.`, { hint });
    }
    peers.policy.check(row.peer);
    const share = viewOf(row, entry, new Set(await contacts.addresses(identity.user)));
    if (share.requireMfa && !identity.mfa) {
      audit('policy.refused', { rule: 'must-use-mfa', share: row.id, user: identity.user });
      throw new SidecarError(403, 'mfa_required', 'This share opens only after a second factor.', {
        hint: 'Sign in with your second factor, or use an app password that was made for such shares.',
      });
    }
    return { ...share, offer };
  }

  async function openById(identity: Identity, id: string): Promise<OpenShare> {
    return open(identity, isId(id) ? await findEntry(db.sql, identity.user, 'shareId', id) : undefined);
  }

  return {
    list: (recipient) => list(recipient, true),
    get,
    open: openById,

    async openFolder(identity, folder): Promise<OpenShare> {
      return open(
        identity,
        isSafeSegment(folder) ? await findEntry(db.sql, identity.user, 'folderKey', folderKeyOf(folder)) : undefined,
      );
    },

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
      return get(recipient, id);
    },

    async decline(recipient, id): Promise<ReceivedShare> {
      await changing(db, async (tx) => {
        const [row, entry] = await find(tx.sql, recipient, id);
        if (row.state === 'live' && entry.state !== 'declined') await declineEntry(context, tx, row, entry);
      });
      return get(recipient, id);
    },

    reshare: async (identity, id, request) =>
      askForReshare(context, identity.user, await openById(identity, id), request),
    onNewShare: (listener) => reception.listeners.push(listener),
  };
}
