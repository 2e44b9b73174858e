import { z } from 'zod';
import { SidecarError } from '../../lib/errors.ts';
import type { Caller } from './caller.ts';
import { DONE, done, listOf, queryFlag, time } from './fields.ts';
import { route } from './route.ts';

const profile = z.object({ user: z.string(), name: z.string(), email: z.string().optional() }).meta({ id: 'User' });
const removal = z.object({
  revoked: z.number(),
  declined: z.number(),
  peers: listOf(z.string()).describe('The hosts that will be told.'),
});

const signedOut = z.object({ sessions: z.number(), appPasswords: z.number() }).describe('How many were ended.');
const adminCode = z.object({ user: z.string(), code: z.string(), url: z.string(), expiresAt: time });

export type SignedOutJson = z.output<typeof signedOut>;
export type AdminCodeJson = z.output<typeof adminCode>;
export type UserJson = z.output<typeof profile>;
export type RemovalJson = z.output<typeof removal>;

/** Admins may not do this to their own account, or their password alone could remove its second factor. */
function somebodyElse(caller: Caller, name: string): string {
  if (caller.self?.user !== name) return name;
  throw new SidecarError(403, 'own_account', 'An admin cannot do this to their own account.', {
    hint: 'Ask another admin, or use the command line.',
  });
}

export const userRoutes = [
  route({
    id: 'listUsers',
    method: 'GET',
    path: '/users',
    summary: 'List everyone who is in the configuration or has signed in.',
    access: 'operator',
    output: listOf(profile),
    handle: ({ services }) => services.users.list(),
  }),
  route({
    id: 'removeUser',
    method: 'DELETE',
    path: '/users/:name',
    summary: "Revoke the user's shares, delete their account, and tell their peers.",
    access: 'operator',
    output: removal,
    async handle({ services, caller, params }) {
      const name = somebodyElse(caller, params.name);
      // Someone who has left the store or the list may still have credentials, shares or contacts here.
      const shares = await services.sharing.sent.list({ user: name, limit: 1 });
      const received = await services.sharing.inbox.list({ user: name, groups: [] });
      const contacts = await services.sharing.contacts.list(name);
      const hasRecords =
        shares.length + received.length + contacts.length > 0 || (await services.users.hasAccount(name));
      if (!hasRecords) await services.users.identity(name);
      return services.sharing.removeUser(name);
    },
  }),
  route({
    id: 'removeGroup',
    method: 'DELETE',
    path: '/groups/:name',
    summary: 'End the shares that a local group received, and tell their senders.',
    access: 'operator',
    output: removal,
    async handle({ services, params: { name } }) {
      const report = await services.sharing.removeGroup(name);
      if (report.declined > 0 || (await services.users.members(name)).length > 0) return report;
      throw new SidecarError(404, 'no_such_group', `No group "${name}" has members or shares.`);
    },
  }),
  route({
    id: 'signOutUser',
    method: 'DELETE',
    path: '/users/:name/sessions',
    summary: "End all of the user's sessions in the pages.",
    access: 'operator',
    input: z.strictObject({ appPasswords: queryFlag.optional().describe('Revoke their app passwords too.') }),
    output: signedOut,
    async handle({ services: { users }, params: { name }, input }) {
      // Ask the store only about a user who has no account here: it may be down, or may have deleted the user.
      if (!(await users.hasAccount(name))) await users.identity(name);
      return users.signIns.endAll(name, input);
    },
  }),
  route({
    id: 'createAdminCode',
    method: 'POST',
    path: '/admins/:name/code',
    summary: 'Make a code that signs that admin in to the pages once, even while the store is down.',
    access: 'operator',
    status: 201,
    output: adminCode,
    async handle({ services, caller, params: { name } }) {
      // Otherwise an admin's app password could be exchanged for a browser session of any admin.
      if (caller.self) throw new SidecarError(403, 'operator_only', 'Only the command line can make an admin code.');
      const url = `${services.settings.current.publicUrl}/ocm/ui/sign-in?with=code`;
      return { user: name, url, ...(await services.users.signIns.issueAdminCode(name)) };
    },
  }),
  route({
    id: 'resetSecondFactor',
    method: 'DELETE',
    path: '/users/:name/mfa',
    summary: "Remove a lost authenticator, and end the user's sign-ins.",
    access: 'operator',
    output: done,
    async handle({ services, caller, params }) {
      const { user } = await services.users.identity(somebodyElse(caller, params.name));
      await services.users.totp.reset(user);
      return DONE;
    },
  }),
  route({
    id: 'unbindUser',
    method: 'DELETE',
    path: '/users/:name/oidc',
    summary: 'Let the name be bound to another account of the identity provider.',
    access: 'operator',
    output: done,
    async handle({ services, caller, params }) {
      const { user } = await services.users.identity(somebodyElse(caller, params.name));
      await services.users.oidc.unbind(user);
      return DONE;
    },
  }),
];
