import { z } from 'zod';
import { MIRROR_EVERY_SECONDS } from '../../copies/limits.ts';
import { COPY_KINDS, COPY_STATES, type CopyJob } from '../../copies/types.ts';
import { listOf, text, time, withoutNul } from './fields.ts';
import { route } from './route.ts';

const copyJob = z
  .object({
    id: z.string(),
    user: z.string(),
    kind: z.enum(COPY_KINDS).describe('`copy-to` and `move-to` are begun in the pages, and have no share.'),
    shareId: z.string(),
    shareName: z.string(),
    destination: z.string(),
    overwrite: z.boolean(),
    state: z.enum(COPY_STATES).describe('`waiting` is an outage: the job goes on by itself.'),
    reason: z.string().optional(),
    listed: z.boolean().describe('False while the totals still grow.'),
    filesTotal: z.number(),
    filesDone: z.number(),
    filesFailed: z.number().describe('Except in a mirror, it includes `filesKept`.'),
    filesKept: z.number().describe("The user's own files that differ, and were not replaced or deleted."),
    filesDeleted: z.number(),
    bytesTotal: z.number(),
    bytesDone: z.number(),
    bytesPerSecond: z.number().optional(),
    secondsLeft: z.number().optional(),
    createdAt: time,
    finishedAt: time.optional(),
    mirror: z.boolean().describe("A mirror's state and counts are those of its last run."),
    delete: z.boolean().optional(),
    everySeconds: z.number().optional(),
    lastRunAt: time.optional(),
    lastSuccessAt: time.optional(),
    nextRunAt: time.optional(),
    failedRuns: z.number().optional().describe('In a row.'),
  })
  .meta({ id: 'Copy' });

export type CopyJson = z.output<typeof copyJob>;

/** Programs rely on `done` to mean that every file was copied, so in a plain copy a kept file counts as failed too. */
function shown(job: CopyJob): CopyJob {
  if (job.mirror || job.filesKept === 0) return job;
  const filesFailed = job.filesFailed + job.filesKept;
  if (job.state !== 'done') return { ...job, filesFailed };
  return { ...job, filesFailed, state: 'failed', reason: `${job.filesKept} of your own files were kept.` };
}

const NOTES = [
  ['failed', 'listCopyFailures', '/copies/:id/failures', 'List the files that failed, a page at a time.'],
  ['kept', 'listKeptFiles', '/copies/:id/kept', "List the user's own files that were kept, a page at a time."],
] as const;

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
      mirror: z
        .boolean()
        .optional()
        .describe('Later runs fetch only what has changed. Asking again changes the mirror.'),
      everySeconds: z
        .int()
        .min(MIRROR_EVERY_SECONDS.least)
        .max(MIRROR_EVERY_SECONDS.most)
        .optional()
        .describe('Runs a mirror again this often.'),
      delete: z.boolean().optional().describe('A mirror moves what the sender removed to the trash.'),
    }),
    output: copyJob,
    handle: async ({ services, caller, input }) => shown(await services.copies.create(await caller.identity(), input)),
  }),
  route({
    id: 'listCopies',
    method: 'GET',
    path: '/copies',
    summary: 'List copies, newest first.',
    access: 'user',
    output: listOf(copyJob),
    handle: async ({ services, caller }) => (await services.copies.list(await caller.identity())).map(shown),
  }),
  route({
    id: 'getCopy',
    method: 'GET',
    path: '/copies/:id',
    summary: 'Show its progress.',
    access: 'user',
    output: copyJob,
    handle: async ({ services, caller, params }) =>
      shown(await services.copies.progress(await caller.identity(), params.id)),
  }),
  ...NOTES.map(([state, id, path, summary]) =>
    route({
      id,
      method: 'GET',
      path,
      summary,
      access: 'user',
      input: z.strictObject({ after: withoutNul.optional().describe('The last path of the page before.') }),
      output: listOf(z.object({ path: z.string(), reason: z.string() })),
      async handle({ services, caller, params, input }) {
        const identity = await caller.identity();
        const { mirror } = await services.copies.progress(identity, params.id);
        return services.copies.notes(identity, params.id, mirror ? [state] : [state, 'kept'], input.after);
      },
    }),
  ),
  route({
    id: 'runMirror',
    method: 'POST',
    path: '/copies/:id/run',
    summary: 'Run a mirror now.',
    access: 'user',
    status: 202,
    output: copyJob,
    handle: async ({ services, caller, params }) =>
      shown(await services.copies.run(await caller.identity(), params.id)),
  }),
  route({
    id: 'cancelCopy',
    method: 'DELETE',
    path: '/copies/:id',
    summary: 'Cancel it. Finished files stay, and a mirror runs no more.',
    access: 'user',
    output: copyJob,
    handle: async ({ services, caller, params }) =>
      shown(await services.copies.cancel(await caller.identity(), params.id)),
  }),
];
