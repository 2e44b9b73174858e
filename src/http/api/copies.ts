import { z } from 'zod';
import { COPY_STATES } from '../../copies/types.ts';
import { listOf, text, time, withoutNul } from './fields.ts';
import { route } from './route.ts';

const copyJob = z
  .object({
    id: z.string(),
    user: z.string(),
    shareId: z.string(),
    shareName: z.string(),
    destination: z.string(),
    overwrite: z.boolean(),
    state: z.enum(COPY_STATES).describe('`waiting` is an outage: the job goes on by itself.'),
    reason: z.string().optional(),
    listed: z.boolean().describe('False while the totals still grow.'),
    filesTotal: z.number(),
    filesDone: z.number(),
    filesFailed: z.number(),
    bytesTotal: z.number(),
    bytesDone: z.number(),
    bytesPerSecond: z.number().optional(),
    secondsLeft: z.number().optional(),
    createdAt: time,
    finishedAt: time.optional(),
  })
  .meta({ id: 'Copy' });

export type CopyJson = z.output<typeof copyJob>;

export const copyRoutes = [
  route({
    id: 'createCopy',
    method: 'POST',
    path: '/copies',
    summary: "Start copying an accepted share into the user's home.",
    access: 'user',
    status: 202,
    input: z.strictObject({
      shareId: text(255),
      destination: z.string().min(1).describe("A folder below the user's home; made if missing."),
      overwrite: z.boolean().optional(),
    }),
    output: copyJob,
    handle: async ({ services, caller, input }) => services.copies.create(await caller.identity(), input),
  }),
  route({
    id: 'listCopies',
    method: 'GET',
    path: '/copies',
    summary: 'List copies, newest first.',
    access: 'user',
    output: listOf(copyJob),
    handle: async ({ services, caller }) => services.copies.list(await caller.identity()),
  }),
  route({
    id: 'getCopy',
    method: 'GET',
    path: '/copies/:id',
    summary: 'Show its progress.',
    access: 'user',
    output: copyJob,
    handle: async ({ services, caller, params }) => services.copies.progress(await caller.identity(), params.id),
  }),
  route({
    id: 'listCopyFailures',
    method: 'GET',
    path: '/copies/:id/failures',
    summary: 'List the files that failed, a page at a time.',
    access: 'user',
    input: z.strictObject({ after: withoutNul.optional().describe('The last path of the page before.') }),
    output: listOf(z.object({ path: z.string(), reason: z.string() })),
    async handle({ services, caller, params, input }) {
      return services.copies.failures(await caller.identity(), params.id, input.after);
    },
  }),
  route({
    id: 'cancelCopy',
    method: 'DELETE',
    path: '/copies/:id',
    summary: 'Cancel it. Finished files stay.',
    access: 'user',
    output: copyJob,
    handle: async ({ services, caller, params }) => services.copies.cancel(await caller.identity(), params.id),
  }),
];
