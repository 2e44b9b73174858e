import type { Command } from 'commander';
import type { WaitingMessageJson } from '../http/api/outbox.ts';
import { SidecarError } from '../lib/errors.ts';
import { callApi, clientFor, optionalUser, type UserOptions } from './client.ts';
import { type Columns, report, table } from './output.ts';
import { formatTime } from './when.ts';

type OutboxOptions = UserOptions & { readonly peer?: string };

const COLUMNS: Columns<WaitingMessageJson> = {
  ID: (message) => message.id,
  PEER: (message) => message.peer,
  MESSAGE: (message) => message.kind,
  USER: (message) => message.user,
  SINCE: (message) => formatTime(message.createdAt),
  TRIES: (message) => message.attempts,
  'NEXT TRY': (message) => formatTime(message.nextAttemptAt),
  'LAST ERROR': (message) => message.lastError,
};

async function retry(id: string | undefined, options: OutboxOptions): Promise<void> {
  const client = await clientFor(options);
  const filter = { id, peer: options.peer };
  if (id !== undefined && (await client.call<unknown[]>('GET', '/outbox', filter)).length === 0) {
    throw new SidecarError(404, 'not_found', `No message with the id ${id} is waiting.`, {
      hint: 'It may have been delivered: see `ocm-sidecar outbox list`.',
    });
  }
  const waiting = await client.call<WaitingMessageJson[]>('POST', '/outbox/retry', filter);
  const rows = table(waiting, COLUMNS, 'Nothing is waiting any more.');
  report(options, waiting, waiting.length > 0 ? ['These still wait, and will be tried again:', '', ...rows] : rows);
}

export function define(command: Command): void {
  const add = (usage: string, description: string): Command =>
    command
      .command(usage)
      .description(description)
      .addOption(optionalUser())
      .option('--peer <host>', 'only those for this server');

  add('list', 'List the messages that have not been delivered yet').action(async (options: OutboxOptions) => {
    const waiting = await callApi<WaitingMessageJson[]>(options, 'GET', '/outbox', { peer: options.peer });
    report(options, waiting, table(waiting, COLUMNS, 'Nothing is waiting.'));
  });

  add('retry [id]', 'Try one message, or all, now').action(retry);
}
