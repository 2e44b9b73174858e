import { z } from 'zod';
import { MAX_LABEL_LENGTH } from '../../users/label.ts';
import { DONE, done, listOf, text, time } from './fields.ts';
import { route } from './route.ts';

const contact = z
  .object({ address: z.string(), name: z.string(), email: z.string(), createdAt: time })
  .meta({ id: 'Contact' });

const invite = z
  .object({
    id: z.string(),
    state: z.enum(['open', 'accepted', 'expired']),
    label: z.string(),
    acceptedBy: z.string().optional(),
    createdAt: time,
    expiresAt: time,
  })
  .meta({ id: 'Invite' });

const newInvite = z.object({ invite: z.string(), link: z.string(), ...invite.shape });

const acceptance = z.discriminatedUnion('state', [
  z.object({ state: z.literal('accepted'), contact }),
  z.object({ state: z.literal('queued'), host: z.string(), reason: z.string() }),
]);

export type ContactJson = z.output<typeof contact>;
export type InviteJson = z.output<typeof invite>;
export type NewInviteJson = z.output<typeof newInvite>;
export type AcceptanceJson = z.output<typeof acceptance>;

export const contactRoutes = [
  route({
    id: 'createInvite',
    method: 'POST',
    path: '/invites',
    summary: 'Make an invite. Its string and link are shown this once.',
    access: 'user',
    status: 201,
    input: z.strictObject({ label: text(MAX_LABEL_LENGTH).optional().describe('A reminder of whom it is for.') }),
    output: newInvite,
    async handle({ services, caller, input }) {
      return services.sharing.contacts.invites.create((await caller.identity()).user, input);
    },
  }),
  route({
    id: 'listInvites',
    method: 'GET',
    path: '/invites',
    summary: 'List the invites that the user made.',
    access: 'user',
    output: listOf(invite),
    handle: async ({ services, caller }) => services.sharing.contacts.invites.list((await caller.identity()).user),
  }),
  route({
    id: 'revokeInvite',
    method: 'DELETE',
    path: '/invites/:id',
    summary: 'Revoke an open invite.',
    access: 'user',
    output: done,
    async handle({ services, caller, params }) {
      await services.sharing.contacts.invites.revoke((await caller.identity()).user, params.id);
      return DONE;
    },
  }),
  route({
    id: 'acceptInvite',
    method: 'POST',
    path: '/invites/accept',
    summary: "Accept another server's invite, in any form that peers hand out.",
    access: 'user',
    input: z.strictObject({ invite: text(8192) }),
    output: acceptance,
    async handle({ services, caller, input }) {
      return services.sharing.contacts.invites.accept((await caller.identity()).user, input.invite);
    },
  }),
  route({
    id: 'listContacts',
    method: 'GET',
    path: '/contacts',
    summary: 'List contacts.',
    access: 'user',
    output: listOf(contact),
    handle: async ({ services, caller }) => services.sharing.contacts.list((await caller.identity()).user),
  }),
  route({
    id: 'removeContact',
    method: 'DELETE',
    path: '/contacts',
    summary: 'Remove a contact and tell their server. Shares stay.',
    access: 'user',
    input: z.strictObject({ contact: text(1024).describe('Its address, name or e-mail address.') }),
    output: contact,
    async handle({ services, caller, input }) {
      return services.sharing.contacts.remove((await caller.identity()).user, input.contact);
    },
  }),
];
