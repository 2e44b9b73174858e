import { z } from 'zod';
import { SidecarError } from '../../lib/errors.ts';
import type { Caller } from './caller.ts';
import { DONE, done, listOf } from './fields.ts';
import { route } from './route.ts';

const profile = z.object({ user: z.string(), name: z.string(), email: z.string().optional() }).meta({ id: 'User' });
const removal = z.object({
  revoked: z.number(),
  declined: z.number(),
  peers: listOf(z.string()).describe('The hosts that will be told.'),
});

export type UserJson = z.output<typeof profile>;
export type RemovalJson = z.output<typeof removal>;

/** Each of these routes drops a safeguard of the account, which its own password must not be enough for. */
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
