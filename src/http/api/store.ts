import { z } from 'zod';
import { describeQuirks } from '../../files/dav/quirks.ts';
import { MAX_PASSWORD_LENGTH } from '../../users/passwords.ts';
import { DONE, done, listOf } from './fields.ts';
import { route } from './route.ts';

const quirks = z.object({
  probed: z.boolean().describe('False until a first write has probed the store, and for the embedded store.'),
  quirks: listOf(z.object({ name: z.string(), reason: z.string() })),
});

const watch = z.object({
  directory: z.string().optional().describe("`store.watchDirectory`, or the embedded store's folder."),
  problem: z.string().optional().describe('Why no file events are used at all.'),
  replaced: z.boolean().describe('The folder has been mounted, unmounted or replaced since the start.'),
  watchedShares: z.number().describe('Shared folders in use that file events keep current.'),
  walkedShares: z.number().describe('Shared folders in use that are walked at every interval.'),
  reason: z.string().optional().describe('Why one of those is not watched.'),
  folders: z.number().describe('Folders that have a watch.'),
  overflows: z.number().describe('Times since the start that file events may have been lost.'),
});

export type QuirksJson = z.output<typeof quirks>;
export type WatchJson = z.output<typeof watch>;

export const storeRoutes = [
  route({
    id: 'listQuirks',
    method: 'GET',
    path: '/store/quirks',
    summary: 'What the last probe of the store found.',
    access: 'operator',
    output: quirks,
    async handle({ services }) {
      const probes = services.store.remote?.probes;
      return { probed: probes?.isKnown ?? false, quirks: probes ? describeQuirks(probes.found) : [] };
    },
  }),
  route({
    id: 'getWatchStatus',
    method: 'GET',
    path: '/store/watch',
    summary: 'How changes made directly on the store are found at present.',
    access: 'operator',
    output: watch,
    handle: async ({ services }) => ({
      ...(await services.folderEtags.watchStatus()),
      replaced: services.store.spaces.directory?.isReplaced() ?? false,
    }),
  }),
  route({
    id: 'connectUser',
    method: 'POST',
    path: '/users/:name/login',
    summary: "Check the user's password with the store and keep it, for `store.actAs: user`.",
    access: 'operator',
    input: z.strictObject({ password: z.string().min(1).max(MAX_PASSWORD_LENGTH) }),
    output: done,
    async handle({ services, caller, params, input }) {
      await services.users.connections.connect(params.name, input.password, caller.client);
      return DONE;
    },
  }),
  route({
    id: 'disconnectUser',
    method: 'DELETE',
    path: '/users/:name/login',
    summary: "Delete the user's kept password. Their shares answer 503 until they connect again.",
    access: 'operator',
    output: done,
    async handle({ services: { users }, params }) {
      await users.connections.disconnect((await users.identity(params.name)).user);
      return DONE;
    },
  }),
];
