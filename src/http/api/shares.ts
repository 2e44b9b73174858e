import { z } from 'zod';
import { pathFromText } from '../../dav/path.ts';
import type { Created, SentShare } from '../../sharing/index.ts';
import {
  HOLD_REASONS,
  MAX_DESCRIPTION_LENGTH,
  MAX_RECIPIENTS,
  SENT_STATES,
  SHARE_PROTOCOLS,
} from '../../sharing/sent/types.ts';
import { ofKnownUser } from './caller.ts';
import { givenTime, listOf, page, queryFlag, text, time } from './fields.ts';
import { MAX_PAGE, route } from './route.ts';

const sentShare = z
  .object({
    id: z.string(),
    user: z.string(),
    space: z.string().optional().describe("The project folder that it is in, if not the user's home."),
    path: z.string().describe('Below the home or project folder.'),
    name: z.string(),
    isFolder: z.boolean(),
    shareWith: z.string(),
    shareType: z.enum(['user', 'group']),
    peer: z.string(),
    state: z.enum(SENT_STATES),
    reason: z.string().optional().describe('Why it is queued, failed or was revoked.'),
    waitingSince: time.optional(),
    write: z.boolean(),
    reshare: z.boolean(),
    viewOnly: z.boolean(),
    requireMfa: z.boolean(),
    protocols: listOf(z.enum(SHARE_PROTOCOLS)),
    held: z.boolean().describe('It answers 503 until it is confirmed.'),
    heldFor: z
      .enum(HOLD_REASONS)
      .optional()
      .describe('A backup was restored, its root went missing, or its maker has left the project folder.'),
    parentId: z.string().optional().describe('The share whose recipient asked for this one.'),
    quota: z.number().optional().describe('How many bytes the recipient may add, their trash included.'),
    quotaUsed: z.number().optional(),
    expiresAt: time.optional(),
    createdAt: time,
    lastUsedAt: time.optional(),
  })
  .meta({ id: 'SentShare' });

export type SentShareJson = z.output<typeof sentShare>;

const write = z.boolean().optional().describe('The recipient may change the files.');
const reshare = z.boolean().optional().describe('The recipient may ask for it to be shared on.');

const quota = z.number().int().min(0).describe('How many bytes the recipient may add, their trash included.');
const path = z.string().min(1).describe('Below the home or project folder, not percent-encoded.');
const recipient = text(1024).describe("An OCM address, or a contact's name or e-mail address.");
const newShare = {
  path,
  space: text(255).optional().describe("A project folder. Default: the user's home."),
  group: z.boolean().optional().describe('`shareWith` names a group.'),
  write,
  reshare,
  viewOnly: z.boolean().optional().describe('The web app shows the files and offers no download.'),
  requireMfa: z.boolean().optional().describe('It opens only after a second factor.'),
  protocols: z.array(z.enum(SHARE_PROTOCOLS)).min(1).optional().describe('Default: `webdav`.'),
  quota: quota.optional(),
  expiresAt: givenTime.optional(),
  description: text(MAX_DESCRIPTION_LENGTH).optional(),
};

const refusal = z.object({
  shareWith: z.string(),
  state: z.literal('failed'),
  error: z.object({ code: z.string(), message: z.string(), hint: z.string().optional() }),
});

export type RefusalJson = z.output<typeof refusal>;

const transferred = z.object({
  shares: z.number().describe('How many changed hands.'),
  moved: listOf(z.object({ from: z.string(), to: z.string() })).describe('From the one home to the other.'),
  left: listOf(z.string()).describe('The ids of the shares that did not change hands.'),
});

export type TransferredJson = z.output<typeof transferred>;

function toJson(created: Created): SentShare | z.input<typeof refusal> {
  if (!('error' in created)) return created;
  const { code, message, details } = created.error;
  return { shareWith: created.shareWith, state: 'failed', error: { code, message, hint: details.hint } };
}

export const shareRoutes = [
  route({
    id: 'createShare',
    method: 'POST',
    path: '/shares',
    summary: 'Share a file or a folder. A repeat returns the live share.',
    access: 'user',
    status: 201,
    input: z.strictObject({ ...newShare, shareWith: recipient }),
    output: sentShare,
    async handle({ services, caller, input }) {
      const { user } = await caller.identity();
      return services.sharing.sent.create({ ...input, user, path: pathFromText(input.path) });
    },
  }),
  route({
    id: 'createShares',
    method: 'POST',
    path: '/shares/batch',
    summary: 'Share a file or a folder with several recipients. Each has its own share, or its own error.',
    access: 'user',
    input: z.strictObject({ ...newShare, shareWith: z.array(recipient).min(1).max(MAX_RECIPIENTS) }),
    output: listOf(z.union([sentShare, refusal])),
    async handle({ services, caller, input: { shareWith, ...input } }) {
      const { user } = await caller.identity();
      const wanted = { ...input, user, path: pathFromText(input.path) };
      return (await services.sharing.sent.createMany(wanted, shareWith)).map(toJson);
    },
  }),
  route({
    id: 'createFederationShares',
    method: 'POST',
    path: '/shares/federation',
    summary: 'Share with a group on each other server of a federation. Each has its own share, or its own error.',
    access: 'user',
    input: z.strictObject({
      ...newShare,
      shareWith: text(255).describe("The group's name, without a server."),
      federation: text(1024).describe('One of `peers.federations`, by name.'),
    }),
    output: listOf(z.union([sentShare, refusal])),
    async handle({ services, caller, input: { shareWith, federation, ...input } }) {
      const { user } = await caller.identity();
      const wanted = { ...input, user, path: pathFromText(input.path) };
      return (await services.sharing.sent.createForFederation(wanted, federation, shareWith)).map(toJson);
    },
  }),
  route({
    id: 'listShares',
    method: 'GET',
    path: '/shares',
    summary: 'List sent shares, newest first.',
    access: 'user',
    input: z.strictObject({
      peer: text(255).toLowerCase().optional(),
      live: queryFlag.optional().describe('Leave out shares that have ended.'),
      held: queryFlag.optional().describe('Only shares that are held.'),
      ...page,
    }),
    output: listOf(sentShare),
    async handle({ services, caller, input }) {
      const shares = await services.sharing.sent.list({ ...input, user: caller.scope });
      return input.offset > 0 ? shares : ofKnownUser(caller, shares);
    },
  }),
  route({
    id: 'getShare',
    method: 'GET',
    path: '/shares/:id',
    summary: 'Show a sent share.',
    access: 'user',
    output: sentShare,
    handle: ({ services, caller, params }) => services.sharing.sent.get(params.id, caller.scope),
  }),
  route({
    id: 'updateShare',
    method: 'PATCH',
    path: '/shares/:id',
    summary: 'Change its permissions, its expiry or what it opens. Tokens already issued follow at once.',
    access: 'user',
    input: z
      .strictObject({
        path: path.optional(),
        write,
        reshare,
        quota: quota.nullable().optional().describe('`null` removes it.'),
        expiresAt: givenTime.nullable().optional().describe('`null` removes it.'),
      })
      .refine((changes) => Object.keys(changes).length > 0, 'needs path, write, reshare, quota or expiresAt'),
    output: sentShare,
    handle({ services, caller, params, input }) {
      const changes = { ...input, path: input.path === undefined ? undefined : pathFromText(input.path) };
      return services.sharing.sent.update(params.id, changes, caller.scope);
    },
  }),
  route({
    id: 'confirmShare',
    method: 'POST',
    path: '/shares/:id/confirm',
    summary: 'Let a held share open what is at its path now.',
    access: 'user',
    output: sentShare,
    handle: ({ services, caller, params }) => services.sharing.sent.confirm(params.id, caller.scope),
  }),
  route({
    id: 'suggestSharePaths',
    method: 'GET',
    path: '/shares/:id/suggestions',
    summary: 'List the paths to which its file or folder may have gone, the likeliest first.',
    access: 'user',
    output: listOf(z.string()),
    handle: ({ services, caller, params }) => services.sharing.sent.suggestPaths(params.id, caller.scope),
  }),
  route({
    id: 'revokeShare',
    method: 'DELETE',
    path: '/shares/:id',
    summary: 'Revoke it. The next request for it is refused.',
    access: 'user',
    output: sentShare,
    handle: ({ services, caller, params }) => services.sharing.sent.revoke(params.id, caller.scope),
  }),
  route({
    id: 'confirmShares',
    method: 'POST',
    path: '/shares/confirm',
    summary: 'Let shares that are held after a restore open again.',
    access: 'operator',
    input: z.strictObject({ ids: z.union([z.literal('all'), z.array(text(255)).min(1).max(MAX_PAGE)]) }),
    output: z.object({ released: z.number() }),
    async handle({ services: { sharing }, input: { ids } }) {
      if (ids === 'all') return { released: await sharing.sent.release() };
      // Look up every id first, so that a mistyped one gives 404 before any share is released.
      for (const id of ids) await sharing.sent.get(id, undefined);
      return { released: await sharing.sent.release(ids) };
    },
  }),
  route({
    id: 'transferShares',
    method: 'POST',
    path: '/users/:name/transfer',
    summary: "Hand the user's shares, and what they open in their home, to a colleague.",
    access: 'operator',
    input: z.strictObject({ to: text(255) }),
    output: transferred,
    async handle({ services: { sharing, users }, params: { name }, input: { to } }) {
      // Check that the user exists only if they have no shares, since the store may have deleted their account.
      if ((await sharing.sent.list({ user: name, limit: 1 })).length === 0) await users.identity(name);
      return sharing.sent.transfer(name, (await users.identity(to)).user);
    },
  }),
];
