import { z } from 'zod';
import { sshCommands } from '../../sharing/inbox/ssh-commands.ts';
import { RECEIVED_STATES, type ReceivedShare } from '../../sharing/inbox/types.ts';
import { SHARE_PROTOCOLS } from '../../sharing/sent/types.ts';
import { listOf, text, time } from './fields.ts';
import { route } from './route.ts';

const receivedShare = z
  .object({
    id: z.string(),
    name: z.string().describe('As its sender named it.'),
    folder: z.string().describe('Its name under `/ocm/received/`.'),
    description: z.string().optional(),
    path: z.string().describe('Its percent-encoded URL path, under `/ocm/received/`.'),
    peer: z.string(),
    owner: z.string(),
    ownerName: z.string().optional(),
    sender: z.string(),
    senderName: z.string().optional(),
    group: z.string().optional().describe('The local group that it was shared with.'),
    resourceType: z.string(),
    state: z.enum(RECEIVED_STATES),
    reason: z.string().optional().describe('Why it was revoked.'),
    write: z.boolean(),
    reshare: z.boolean(),
    protocols: listOf(z.enum(SHARE_PROTOCOLS)),
    requireMfa: z.boolean(),
    signed: z.boolean().describe('If not, anyone could have forged the message.'),
    fromContact: z.boolean(),
    size: z.number().optional(),
    ssh: z.object({ sftp: z.string(), sshfs: z.string() }).optional().describe('Commands for a POSIX shell.'),
    notOpenedSince: time.optional().describe('Set while tries to open it fail.'),
    expiresAt: time.optional(),
    createdAt: time,
  })
  .meta({ id: 'ReceivedShare' });

export type ReceivedShareJson = z.output<typeof receivedShare>;

/** The SSH address opens the share outside the sidecar, so it is shown only where the share itself would open. */
function shown(share: ReceivedShare, mfa: boolean): z.input<typeof receivedShare> {
  const opens = share.state === 'accepted' && (mfa || !share.requireMfa);
  return { ...share, ssh: opens && share.sshUri ? sshCommands(share.sshUri) : undefined };
}

const ONE_SHARE = [
  ['get', 'GET', '/inbox/:id', 'Show a received share.'],
  ['accept', 'POST', '/inbox/:id/accept', 'Accept it, so that it appears under `/ocm/received/`.'],
  ['decline', 'POST', '/inbox/:id/decline', 'Decline it, or drop it once accepted. This cannot be undone.'],
] as const;

export const inboxRoutes = [
  route({
    id: 'listReceivedShares',
    method: 'GET',
    path: '/inbox',
    summary: 'List received shares, newest first.',
    access: 'user',
    output: listOf(receivedShare),
    async handle({ services, caller }) {
      const identity = await caller.identity();
      return (await services.sharing.inbox.list(identity)).map((share) => shown(share, identity.mfa));
    },
  }),
  ...ONE_SHARE.map(([action, method, path, summary]) =>
    route({
      id: `${action}ReceivedShare`,
      method,
      path,
      summary,
      access: 'user',
      output: receivedShare,
      async handle({ services, caller, params }) {
        const identity = await caller.identity();
        return shown(await services.sharing.inbox[action](identity, params.id), identity.mfa);
      },
    }),
  ),
  route({
    id: 'renameReceivedShare',
    method: 'POST',
    path: '/inbox/:id/rename',
    summary: 'Give it another name under `/ocm/received/`. The owner sees no change.',
    access: 'user',
    input: z.strictObject({ name: text(255) }),
    output: receivedShare,
    async handle({ services, caller, params, input }) {
      const identity = await caller.identity();
      return shown(await services.sharing.inbox.rename(identity, params.id, input.name), identity.mfa);
    },
  }),
  route({
    id: 'requestReshare',
    method: 'POST',
    path: '/inbox/:id/reshare',
    summary: "Ask the owner's server to share it with somebody else too.",
    access: 'user',
    status: 202,
    input: z.strictObject({ shareWith: text(1024), write: z.boolean().optional() }),
    output: z.object({ state: z.enum(['sent', 'queued']) }),
    async handle({ services, caller, params, input }) {
      return services.sharing.inbox.reshare(await caller.identity(), params.id, input);
    },
  }),
];
