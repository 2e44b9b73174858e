import { randomSecret } from '../../crypto/secret.ts';
import type { Sql } from '../../db/database.ts';
import { findContacts } from '../../db/users/contacts.ts';
import * as rows from '../../db/users/invites.ts';
import type { InviteRow } from '../../db/users/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import { formatInvite } from '../../ocm/invite.ts';
import { checkLabel } from '../../users/label.ts';
import type { ContactsContext } from './context.ts';
import type { Invite, Invites } from './types.ts';

export const MAX_OPEN_INVITES = 100;
const MAX_CONTACTS = 5000;
/** How long past its expiry an invite is still listed, and refused as expired rather than as unknown. */
const KEEP_MS = 30 * 86_400_000;

const ENDINGS = {
  accepted: 'This invite has been used already.',
  expired: 'This invite has expired.',
  unknown: 'This invite has been withdrawn, or the link is not whole.',
};

function describe({ id, label, createdAt, expiresAt, acceptedBy }: InviteRow): Invite {
  const state = acceptedBy !== null ? 'accepted' : expiresAt > Date.now() ? 'open' : 'expired';
  return { id, state, label, createdAt, expiresAt, acceptedBy: acceptedBy ?? undefined };
}

export async function checkRoomForContact(sql: Sql, user: string): Promise<void> {
  if ((await findContacts(sql, { user })).length < MAX_CONTACTS) return;
  throw new SidecarError(409, 'too_many_contacts', `You have ${MAX_CONTACTS} contacts already.`, {
    hint: 'Remove some that you no longer need.',
  });
}

/** The invites that our users hand out. */
export function createInvites({
  settings,
  db,
  masterKey,
  audit,
  peers,
  users,
}: ContactsContext): Omit<Invites, 'accept'> {
  const list = async (user: string, sql = db.sql): Promise<Invite[]> =>
    (await rows.listInvites(sql, user)).map(describe);

  return {
    list: (user) => list(user),

    async create(user, { label = '' } = {}) {
      const token = randomSecret(32);
      const createdAt = Date.now();
      const row = {
        id: randomSecret(12),
        tokenHash: masterKey.hash(token),
        user,
        label: checkLabel(label),
        createdAt,
        expiresAt: createdAt + settings.current.invites.lifetimeSeconds * 1000,
        acceptedBy: null,
      };
      await db.transaction(async ({ sql, lock }) => {
        await lock(`invites ${user}`);
        await rows.deleteInvites(sql, user, createdAt - KEEP_MS);
        await checkRoomForContact(sql, user);
        if ((await list(user, sql)).filter(({ state }) => state === 'open').length >= MAX_OPEN_INVITES) {
          throw new SidecarError(409, 'too_many_invites', `You have ${MAX_OPEN_INVITES} open invites already.`, {
            hint: 'Revoke some, or wait until they expire.',
          });
        }
        await rows.insertInvite(sql, row);
      });
      audit('invite.created', { user, id: row.id });
      const link = new URL(`/ocm/ui/wayf?token=${token}`, settings.current.publicUrl).href;
      return { ...describe(row), invite: formatInvite({ token, server: peers.self }), link };
    },

    async checkOpen(token, { client }) {
      const row = await rows.findInvite(db.sql, masterKey.hash(token));
      const state = row ? describe(row).state : 'unknown';
      if (state === 'open') return;
      if (!row) users.throttle.wrongSecret('invite', client, token);
      throw new SidecarError(410, 'invite_ended', ENDINGS[state], { hint: 'Ask its sender for a new one.' });
    },

    async revoke(user, id) {
      if (await rows.deleteOpenInvite(db.sql, user, id)) return audit('invite.revoked', { user, id });
      const acceptedBy = (await list(user)).find((invite) => invite.id === id)?.acceptedBy;
      if (acceptedBy === undefined) throw new SidecarError(404, 'no_such_invite', 'There is no such invite.');
      throw new SidecarError(409, 'invite_used', `${acceptedBy} has accepted that invite already.`, {
        hint: 'Remove the contact instead.',
      });
    },
  };
}
