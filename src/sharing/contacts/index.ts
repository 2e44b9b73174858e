import { CONTACTS_TOPIC, findContacts, type NarrowFilter, takeContacts } from '../../db/users/contacts.ts';
import { deleteInvites } from '../../db/users/invites.ts';
import type { ContactRow } from '../../db/users/tables.ts';
import { Cache } from '../../lib/cache.ts';
import { SHARING_LOCK } from '../change.ts';
import { createAccept } from './accept.ts';
import { addressOf, type ContactsContext, describeContact } from './context.ts';
import { createInvited } from './invited.ts';
import { createInvites } from './invites.ts';
import { isServer } from './is-server.ts';
import { matchContact, unknownContact } from './resolve.ts';
import type { Contact, Contacts } from './types.ts';

export type * from './types.ts';

const MAX_CACHED_USERS = 10_000;
const CACHE_SECONDS = 300;

export function createContacts(context: ContactsContext): Contacts {
  const { db, masterKey, audit, peers, outbox } = context;
  // Cached, because each request to a received share needs the user's contacts.
  const addresses = new Cache<string[]>(MAX_CACHED_USERS, CACHE_SECONDS).following(db.events, CONTACTS_TOPIC);

  async function list(user: string): Promise<Contact[]> {
    const contacts = (await findContacts(db.sql, { user })).map(describeContact);
    return contacts.sort((a, b) => (a.name || a.address).localeCompare(b.name || b.address));
  }

  function recordRemoval(removed: readonly ContactRow[], by: string): void {
    for (const { user, address } of removed) audit('contact.removed', { user, contact: address, by });
  }

  async function drop(filter: NarrowFilter, by: string): Promise<number> {
    const removed = await db.transaction((tx) => takeContacts(tx, filter));
    recordRemoval(removed, by);
    return removed.length;
  }

  return {
    invites: { ...createInvites(context), accept: createAccept(context) },
    invited: createInvited(context),
    list,
    async addresses(user) {
      const load = async (): Promise<string[]> => (await findContacts(db.sql, { user })).map((row) => row.address);
      return addresses.getOrLoad(user, load);
    },
    holders: async (address) => (await findContacts(db.sql, { address })).map((row) => row.user),

    async resolve(user, recipient) {
      const contact = await matchContact(await list(user), recipient, (host) => isServer(context, host));
      if (!contact && !recipient.includes('@')) throw unknownContact(recipient, 400);
      return contact?.address ?? recipient;
    },

    async remove(user, text) {
      const contact = await matchContact(await list(user), text, async () => false);
      if (!contact) throw unknownContact(text, 404);
      const targetUser = addressOf(contact);
      const notification = { type: 'CONTACT_REMOVED', user: peers.localAddress(user), targetUser } as const;
      const removed = await db.transaction(async (tx) => {
        // Take the sharing lock before deleting the row, in the same order as other transactions, to avoid a deadlock.
        await tx.lock(SHARING_LOCK);
        const rows = await takeContacts(tx, { user, address: contact.address });
        const message = { type: 'notification', notification } as const;
        if (rows.length > 0) await outbox.add(tx, { server: { host: contact.host }, user, message });
        return rows;
      });
      recordRemoval(removed, 'user');
      return contact;
    },

    async removedByPeer(user, address) {
      await drop({ user, address }, 'peer');
    },

    async remoteUserRemoved(address) {
      await drop({ address }, 'peer');
    },

    async removeOrphans(host, tokens, before) {
      const inJournal = new Set(tokens.map((token) => masterKey.hash(token)));
      let count = 0;
      for (const { user, address, tokenHash, createdAt } of await findContacts(db.sql, { host, journaled: 1 })) {
        if (createdAt >= before || inJournal.has(tokenHash)) continue;
        count += await drop({ user, address, tokenHash, journaled: 1 }, 'journal');
      }
      return count;
    },

    async removeUser(tx, user) {
      await tx.lock(`invites ${user}`);
      await deleteInvites(tx.sql, user);
      const hosts = new Set((await takeContacts(tx, { user })).map((row) => row.host));
      return [...hosts].map((host) => ({ host }));
    },
  };
}
