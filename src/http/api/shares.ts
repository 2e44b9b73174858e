import { z } from 'zod';
import { pathFromText } from '../../dav/path.ts';
import { MAX_DESCRIPTION_LENGTH, SENT_STATES, SHARE_PROTOCOLS } from '../../sharing/sent/types.ts';
import { ofKnownUser } from './caller.ts';
import { givenTime, listOf, queryFlag, text, time } from './fields.ts';
import { MAX_PAGE, route } from './route.ts';

const sentShare = z
  .object({
    id: z.string(),
    user: z.string(),
    path: z.string().describe("Below the user's home."),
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
    held: z.boolean().describe('It answers 503 until the operator confirms it after a restore.'),
    parentId: z.string().optional().describe('The share whose recipient asked for this one.'),
    expiresAt: time.optional(),
    createdAt: time,
    lastUsedAt: time.optional(),
  })
  .meta({ id: 'SentShare' });

export type SentShareJson = z.output<typeof sentShare>;

const write = z.boolean().optional().describe('The recipient may change the files.');
const reshare = z.boolean().optional().describe('The recipient may ask for it to be shared on.');

export const shareRoutes = [
  route({
    id: 'createShare',
    method: 'POST',
    path: '/shares',
    summary: 'Share a file or a folder. A repeat returns the live share.',
    access: 'user',
    status: 201,
    input: z.strictObject({
      path: z.string().min(1).describe("Below the user's home, not percent-encoded."),
      shareWith: text(1024).describe("An OCM address, or a contact's name or e-mail address."),
      group: z.boolean().optional().describe('`shareWith` names a group.'),
      write,
      reshare,
      viewOnly: z.boolean().optional().describe('The web app shows the files and offers no download.'),
      requireMfa: z.boolean().optional().describe('It opens only after a second factor.'),
      protocols: z.array(z.enum(SHARE_PROTOCOLS)).min(1).optional().describe('Default: `webdav`.'),
      expiresAt: givenTime.optional(),
      description: text(MAX_DESCRIPTION_LENGTH).optional(),
    }),
    output: sentShare,
    async handle({ services, caller, input }) {
      const { user } = await caller.identity();
      return services.sharing.sent.create({ ...input, user, path: pathFromText(input.path) });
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
      held: queryFlag.optional().describe('Only shares that are held after a restore.'),
      limit: z.coerce.number().int().min(1).max(MAX_PAGE).default(MAX_PAGE),
      offset: z.coerce.number().int().min(0).default(0),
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
    summary: 'Change its permissions or expiry. Tokens already issued follow at once.',
    access: 'user',
    input: z
      .strictObject({ write, reshare, expiresAt: givenTime.nullable().optional().describe('`null` removes it.') })
      .refine((changes) => Object.keys(changes).length > 0, 'needs write, reshare or expiresAt'),
    output: sentShare,
    handle: ({ services, caller, params, input }) => services.sharing.sent.update(params.id, input, caller.scope),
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
      // A mistyped id is 404, and releases none of the others.
      for (const id of ids) await sharing.sent.get(id, undefined);
      return { released: await sharing.sent.release(ids) };
    },
  }),
];
