import { z } from 'zod';
import { pathFromText } from '../../dav/path.ts';
import { PROJECT_PREFIX, type Space } from '../../files/space.ts';
import { noRollback } from '../../sharing/undo/index.ts';
import { spaceOfItem, spaceToChange } from '../../sharing/undo/spaces.ts';
import type { Services } from '../services.ts';
import type { Caller } from './caller.ts';
import { givenTime, listOf, page, text, time } from './fields.ts';
import { MAX_PAGE, route } from './route.ts';

const space = text(255).optional().describe("A project folder, in place of the user's home.");

const trashItem = z
  .object({
    id: z.string(),
    path: z.string().describe('Where it was, below its space.'),
    kind: z.enum(['deleted', 'replaced']).describe('`replaced` is an earlier version.'),
    isFolder: z.boolean(),
    size: z.number().nullable().default(null).describe('Null for a folder.'),
    at: time,
    by: z.string().describe("A user's name, or a recipient's address."),
  })
  .meta({ id: 'TrashItem' });

const activity = z
  .object({
    at: time,
    action: z.enum(['read', 'wrote', 'made', 'removed', 'moved']),
    path: z.string().describe('Below the share. For reads, the nearest folder that holds all of them.'),
    from: z.string().optional().describe('Where a move came from.'),
    by: z.string(),
    count: z.number().optional().describe('How many downloads of that hour a `read` sums up.'),
  })
  .meta({ id: 'Activity' });

const step = z
  .object({
    path: z.string().describe('Below the share.'),
    action: z.enum(['restore', 'remove', 'move', 'leave']),
    from: z.string().optional().describe('What is moved to `path`.'),
    reason: z.string().optional().describe('Why it is left alone.'),
  })
  .meta({ id: 'RollbackStep' });

const rollback = z
  .object({
    state: z.enum(['running', 'waiting', 'done']).describe('`waiting` is an outage or a lock: it goes on by itself.'),
    to: time.optional().describe('Absent where it undid the rollback before it.'),
    stepsTotal: z.number(),
    stepsDone: z.number(),
    reason: z.string().optional(),
    createdAt: time,
  })
  .meta({ id: 'Rollback' });

const target = z.strictObject({
  to: z.union([z.literal('undo'), givenTime]).describe("A time, or `undo` to take back the share's last rollback."),
});

export type TrashItemJson = z.output<typeof trashItem>;
export type ActivityJson = z.output<typeof activity>;
export type StepJson = z.output<typeof step>;
export type RollbackJson = z.output<typeof rollback>;

async function namedSpace(services: Services, caller: Caller, name: string | undefined): Promise<Space> {
  const { user } = await caller.identity();
  return spaceToChange(services, user, name === undefined ? undefined : PROJECT_PREFIX + name);
}

export const undoRoutes = [
  route({
    id: 'listTrash',
    method: 'GET',
    path: '/trash',
    summary: 'List what was deleted or overwritten, newest first.',
    access: 'user',
    input: z.strictObject({ space, ...page }),
    output: listOf(trashItem),
    handle: async ({ services, caller, input: { space, ...filter } }) =>
      services.files.trash.list(await namedSpace(services, caller, space), filter),
  }),
  route({
    id: 'restoreFromTrash',
    method: 'POST',
    path: '/trash/:id/restore',
    summary: 'Put it back. What has its name now goes to the trash.',
    access: 'user',
    input: z.strictObject({ to: z.string().min(1).optional().describe('Below its space. Default: where it was.') }),
    output: trashItem,
    async handle({ services, caller, params, input }) {
      const found = await spaceOfItem(services, (await caller.identity()).user, params.id);
      const to = input.to === undefined ? undefined : pathFromText(input.to);
      return services.files.trash.restore(found, params.id, { user: found.user }, to);
    },
  }),
  route({
    id: 'purgeTrash',
    method: 'POST',
    path: '/trash/purge',
    summary: 'Delete items for good, or all that a trash holds.',
    access: 'user',
    input: z.strictObject({ ids: z.union([z.literal('all'), z.array(text(255)).min(1).max(MAX_PAGE)]), space }),
    output: z.object({ purged: z.number() }),
    async handle({ services, caller, input: { ids, space } }) {
      const { trash } = services.files;
      if (ids === 'all') return { purged: await trash.purge(await namedSpace(services, caller, space)) };
      return {
        purged: await trash.purge(await spaceOfItem(services, (await caller.identity()).user, ids[0] ?? ''), ids),
      };
    },
  }),
  route({
    id: 'listActivity',
    method: 'GET',
    path: '/shares/:id/activity',
    summary: 'List what its recipient did, newest first.',
    access: 'user',
    input: z.strictObject(page),
    output: listOf(activity),
    handle: async ({ services: { sharing, undo }, caller, params, input }) =>
      undo.activity(await sharing.sent.get(params.id, caller.scope), input.limit, input.offset),
  }),
  route({
    id: 'planRollback',
    method: 'GET',
    path: '/shares/:id/rollback/plan',
    summary: 'Show the steps that a rollback would take. Nothing changes.',
    access: 'user',
    input: target,
    output: listOf(step),
    handle: async ({ services: { sharing, undo }, caller, params, input }) =>
      undo.plan(await sharing.sent.get(params.id, caller.scope), input.to),
  }),
  route({
    id: 'startRollback',
    method: 'POST',
    path: '/shares/:id/rollback',
    summary: 'Start taking back all that its recipient did since a time.',
    access: 'user',
    status: 202,
    input: target,
    output: rollback,
    async handle({ services: { sharing, undo }, caller, params, input }) {
      const share = await sharing.sent.get(params.id, caller.scope);
      return undo.rollBack(share, input.to, caller.scope ?? share.user);
    },
  }),
  route({
    id: 'getRollback',
    method: 'GET',
    path: '/shares/:id/rollback',
    summary: 'Show the progress of its latest rollback.',
    access: 'user',
    output: rollback,
    handle: async ({ services: { sharing, undo }, caller, params }) =>
      (await undo.latest(await sharing.sent.get(params.id, caller.scope))) ?? Promise.reject(noRollback()),
  }),
  route({
    id: 'listRollbackSteps',
    method: 'GET',
    path: '/shares/:id/rollback/steps',
    summary: 'List the steps of its latest rollback.',
    access: 'user',
    input: z.strictObject(page),
    output: listOf(step),
    handle: async ({ services: { sharing, undo }, caller, params, input }) =>
      undo.steps(await sharing.sent.get(params.id, caller.scope), input.limit, input.offset),
  }),
];
