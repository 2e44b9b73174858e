import { findContacts, upsertContact } from '../../db/users/contacts.ts';
import { claimInvite, findInvite } from '../../db/users/invites.ts';
import type { ContactRow } from '../../db/users/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import { readAddress } from '../../ocm/address.ts';
import { buildInviteReply } from '../../ocm/invite.ts';
import { type ContactsContext, contactRow } from './context.ts';
import type { Contacts } from './types.ts';

function unknownToken(): SidecarError {
  return new SidecarError(400, 'no_such_invite', 'The invite is unknown, or has been revoked.', { field: 'token' });
}

/** Handles a peer's message that one of its users has accepted our invite. */
export function createInvited({ db, masterKey, audit, peers, users }: ContactsContext): Contacts['invited'] {
  function redeem(contact: ContactRow): Promise<'new' | 'repeat'> {
    const { user, address, tokenHash } = contact;
    return db.transaction(async (tx) => {
      const { sql } = tx;
      await tx.lock(`invites ${user}`);
      const invite = await findInvite(sql, tokenHash);
      if (!invite) throw unknownToken();
      if (invite.acceptedBy !== null) {
        // A repeat counts only while the contact exists, so that it cannot bring back one that the user has removed.
        if (invite.acceptedBy === address && (await findContacts(sql, { user, address })).length > 0) return 'repeat';
        throw new SidecarError(409, 'invite_used', 'The invite has been used already.', { field: 'token' });
      }
      if (invite.expiresAt <= Date.now()) {
        throw new SidecarError(400, 'invite_expired', 'The invite has expired.', { field: 'token' });
      }
      if (!(await claimInvite(sql, invite.id, address))) throw unknownToken();
      // An unsigned acceptance can name anyone, so an existing contact is never overwritten.
      await upsertContact(tx, contact);
      return 'new';
    });
  }

  return async (acceptance, { journaled, note }) => {
    const { host } = acceptance.recipientProvider;
    const tokenHash = masterKey.hash(acceptance.token);
    const invite = await findInvite(db.sql, tokenHash);
    if (!invite) {
      if (note) users.throttle.wrongSecret('invite', note.client, acceptance.token);
      throw unknownToken();
    }
    const { user } = invite;
    const contact = { ...contactRow(user, host, acceptance, tokenHash), journaled: Number(journaled) };
    if (!readAddress(contact.address)) {
      throw new SidecarError(400, 'invalid_address', 'The userID cannot be part of an address.', { field: 'userID' });
    }
    const body = buildInviteReply(peers.localAddress(user), await users.profile(user));
    const outcome = await redeem(contact);
    if (outcome === 'new') audit('contact.added', { user, contact: contact.address, invite: invite.id });
    return { status: outcome === 'new' ? 200 : 409, body };
  };
}
