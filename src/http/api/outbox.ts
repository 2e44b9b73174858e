import { z } from 'zod';
import { ofKnownUser } from './caller.ts';
import { listOf, text, time } from './fields.ts';
import { route } from './route.ts';

const waitingMessage = z
  .object({
    id: z.string(),
    peer: z.string(),
    kind: z.string().describe("`share`, `invite-accepted`, or the notification's type."),
    journalId: z.number(),
    user: z.string().optional(),
    shareId: z.string().optional(),
    attempts: z.number(),
    createdAt: time,
    nextAttemptAt: time,
    failingSince: time.optional(),
    lastError: z.string().optional(),
  })
  .meta({ id: 'WaitingMessage' });

export type WaitingMessageJson = z.output<typeof waitingMessage>;

const filter = z.strictObject({ id: text(255).optional(), peer: text(255).toLowerCase().optional() });

export const outboxRoutes = [
  route({
    id: 'listOutbox',
    method: 'GET',
    path: '/outbox',
    summary: 'List the messages that wait for delivery.',
    access: 'user',
    input: filter,
    output: listOf(waitingMessage),
    async handle({ services, caller, input }) {
      return ofKnownUser(caller, await services.sharing.outbox.list({ ...input, user: caller.scope }));
    },
  }),
  route({
    id: 'retryOutbox',
    method: 'POST',
    path: '/outbox/retry',
    summary: 'Try them now, and list those that still wait.',
    // A retry skips the back-off for the whole site, even one that the peer asked for, so users may not do it.
    access: 'operator',
    input: filter,
    output: listOf(waitingMessage),
    handle: ({ services, caller, input }) => services.sharing.outbox.retry({ ...input, user: caller.scope }),
  }),
];
