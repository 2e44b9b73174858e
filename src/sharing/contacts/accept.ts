import { findContacts, upsertContact } from '../../db/users/contacts.ts';
import { SidecarError } from '../../lib/errors.ts';
import { SharedSet } from '../../lib/workers/shared-set.ts';
import { type InviteParty, parseInvite, parseInviteReply } from '../../ocm/invite.ts';
import { raiseAlert } from '../../users/alerts.ts';
import type { Settlement } from '../outbox/index.ts';
import { type ContactsContext, contactRow, describeContact } from './context.ts';
import { checkRoomForContact } from './invites.ts';
import type { Invites } from './types.ts';

const ASK_AGAIN = 'Ask for a new invite.';

/** Reads the inviter from the reply. A 409 from opencloudmesh-go names them too, which covers a lost first reply. */
function inviterIn(delivery: Settlement): InviteParty | undefined {
  if (delivery.outcome === 'refused' && delivery.status !== 409) return undefined;
  try {
    return parseInviteReply(delivery.body);
  } catch {
    return undefined;
  }
}

function failure(host: string, delivery: Settlement): SidecarError {
  if (delivery.outcome === 'delivered') {
    return new SidecarError(502, 'peer_bad_reply', `${host} took the invite, but did not say whose it was.`, {
      hint: 'Send the other person an invite of your own instead.',
    });
  }
  const { status, reason } = delivery;
  const refusal = (code: string, message: string, hint: string, ownStatus = 400): SidecarError =>
    new SidecarError(ownStatus, code, `${message} It answered: ${reason}`, { field: 'invite', hint });
  // oCIS and OpenCloud answer an unknown token with 404, and oCIS an unlisted server with 401.
  if (status === 400 || status === 404) {
    return refusal('invite_refused', `${host} does not accept this invite.`, `It may have expired. ${ASK_AGAIN}`);
  }
  if (status === 409) return refusal('invite_used', 'This invite has been used already.', ASK_AGAIN, 409);
  if (status === 401 || status === 403) {
    return refusal('server_not_trusted', `${host} does not trust this server.`, 'Its operator must allow ours.', 403);
  }
  return refusal('peer_refused', `${host} could not take the invite.`, ASK_AGAIN, 502);
}

/**
 * Accepts another server's invite. The acceptance goes through the outbox, and the contact is made when the reply
 * comes.
 */
export function createAccept({
  db,
  masterKey,
  audit,
  peers,
  users,
  outbox,
  workers,
}: ContactsContext): Invites['accept'] {
  /** The invites whose user is still waiting for the reply. They see a failure directly, so it raises no alert. */
  const awaited = new SharedSet(workers, 'awaited invites');

  outbox.onSettled('invite-accepted', async (tx, { user, server, message }, delivery) => {
    const inviter = inviterIn(delivery);
    if (user === undefined || message.type !== 'invite-accepted') return;
    const { host } = server;
    const tokenHash = masterKey.hash(message.acceptance.token);
    if (!inviter) {
      const alert = { user, subject: tokenHash, name: '', party: host, detail: failure(host, delivery).message };
      if (!awaited.has(tokenHash)) await raiseAlert(tx, { ...alert, kind: 'invite-failed' });
      return;
    }
    const contact = contactRow(user, host, inviter, tokenHash);
    const { name, email } = contact;
    await upsertContact(tx, contact, { name, email, tokenHash, journaled: 0 });
    tx.afterCommit(() => audit('contact.added', { user, contact: contact.address }));
  });

  return async (user, text) => {
    const { token, server } = parseInvite(text);
    const { host } = server;
    if (host === peers.self.host) {
      throw new SidecarError(400, 'own_invite', 'This invite was made on this server.', {
        field: 'invite',
        hint: 'Invites are for people on other servers: they accept it there.',
      });
    }
    const made = { user, host, tokenHash: masterKey.hash(token) };
    const [earlier] = await findContacts(db.sql, made);
    if (earlier) {
      throw new SidecarError(409, 'invite_used', 'You have used this invite already.', {
        field: 'invite',
        hint: `${earlier.address} is among your contacts.`,
      });
    }
    await checkRoomForContact(db.sql, user);
    peers.policy.check(host);
    if (!(await peers.recall(server)).discovery.capabilities.includes('invites')) {
      throw new SidecarError(400, 'invites_unsupported', `${host} does not offer invites.`, {
        field: 'invite',
        hint: "Share with the person's address directly.",
      });
    }

    const { name, email } = await users.profile(user);
    const acceptance = { token, recipientProvider: peers.self, userId: user, name, email };
    const message = { type: 'invite-accepted', acceptance } as const;
    const delivery = await awaited.during(made.tokenHash, async () =>
      outbox.deliver(await db.transaction((tx) => outbox.add(tx, { server, user, message }))),
    );
    const [contact] = await findContacts(db.sql, made);
    if (contact) return { state: 'accepted', contact: describeContact(contact) };
    if (delivery.outcome === 'waiting') return { state: 'queued', host, reason: delivery.reason };
    throw failure(host, delivery);
  };
}
