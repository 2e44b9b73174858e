import { z } from 'zod';
import type { Identity } from '../../users/index.ts';
import { MAX_LABEL_LENGTH } from '../../users/label.ts';
import { SCOPES } from '../../users/scopes.ts';
import { refuseAppPassword } from '../../users/strength.ts';
import type { Caller } from './caller.ts';
import { DONE, done, givenTime, listOf, text, time } from './fields.ts';
import { route } from './route.ts';

const appPassword = z
  .object({
    id: z.string(),
    label: z.string(),
    mfa: z.boolean().describe('It was made in an MFA sign-in, and opens `must-use-mfa` shares.'),
    scopes: listOf(z.enum(SCOPES)).describe('Where it works: `/ocm/files/`, `/ocm/received/` and this API.'),
    readOnly: z.boolean(),
    paused: z
      .boolean()
      .describe("The store has refused its owner's password. It works again after their next sign-in."),
    createdAt: time,
    expiresAt: time.optional(),
    lastUsedAt: time.optional(),
  })
  .meta({ id: 'AppPassword' });

const sshKey = z
  .object({ id: z.string(), publicKey: z.string(), fingerprint: z.string(), comment: z.string(), createdAt: time })
  .meta({ id: 'SshKey' });

export type AppPasswordJson = z.output<typeof appPassword>;
export type SshKeyJson = z.output<typeof sshKey>;

/** Returns the user who is to get a new credential. An app password may not create one, not even for another user. */
function holderOf(caller: Caller, action: string): Promise<Identity> {
  if (caller.self) refuseAppPassword(caller.self, action);
  return caller.identity();
}

export const accountRoutes = [
  route({
    id: 'createAppPassword',
    method: 'POST',
    path: '/app-passwords',
    summary: 'Make an app password. It is shown this once.',
    access: 'user',
    status: 201,
    input: z.strictObject({
      label: text(MAX_LABEL_LENGTH),
      expiresAt: givenTime.optional(),
      scopes: z.array(z.enum(SCOPES)).min(1).max(20).optional().describe('The default is `received` and `manage`.'),
      readOnly: z.boolean().optional(),
    }),
    output: z.object({ password: z.string(), ...appPassword.shape }),
    async handle({ services, caller, input }) {
      return services.users.appPasswords.create(await holderOf(caller, 'make another one'), input);
    },
  }),
  route({
    id: 'listAppPasswords',
    method: 'GET',
    path: '/app-passwords',
    summary: 'List app passwords.',
    access: 'user',
    output: listOf(appPassword),
    handle: async ({ services, caller }) => services.users.appPasswords.list((await caller.identity()).user),
  }),
  route({
    id: 'revokeAppPassword',
    method: 'DELETE',
    path: '/app-passwords/:id',
    summary: 'Revoke an app password.',
    access: 'user',
    output: done,
    async handle({ services, caller, params }) {
      await services.users.appPasswords.revoke((await caller.identity()).user, params.id);
      return DONE;
    },
  }),
  route({
    id: 'addSshKey',
    method: 'POST',
    path: '/ssh-keys',
    summary: 'Register a public key for shares that arrive over SSH.',
    access: 'user',
    status: 201,
    input: z.strictObject({ publicKey: text(16_384).describe('The line in a `.pub` file.') }),
    output: sshKey,
    async handle({ services, caller, input }) {
      return services.users.sshKeys.add(await holderOf(caller, 'add an SSH key'), input.publicKey);
    },
  }),
  route({
    id: 'listSshKeys',
    method: 'GET',
    path: '/ssh-keys',
    summary: 'List public keys.',
    access: 'user',
    output: listOf(sshKey),
    handle: async ({ services, caller }) => services.users.sshKeys.list((await caller.identity()).user),
  }),
  route({
    id: 'removeSshKey',
    method: 'DELETE',
    path: '/ssh-keys/:id',
    summary: 'Remove a public key, by its id or its fingerprint.',
    access: 'user',
    output: done,
    async handle({ services, caller, params }) {
      await services.users.sshKeys.remove((await caller.identity()).user, params.id);
      return DONE;
    },
  }),
];
