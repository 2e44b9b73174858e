import type { Command } from 'commander';
import type { AppPasswordJson } from '../http/api/accounts.ts';
import { at, callApi, clientFor, requiredUser, type UserOptions } from './client.ts';
import { type Columns, facts, report, table } from './output.ts';
import { formatTime, parseWhen } from './when.ts';

const COLUMNS: Columns<AppPasswordJson> = {
  ID: (password) => password.id,
  LABEL: (password) => password.label,
  MFA: (password) => (password.mfa ? 'yes' : ''),
  MADE: (password) => formatTime(password.createdAt),
  EXPIRES: (password) => formatTime(password.expiresAt),
  'LAST USED': (password) => formatTime(password.lastUsedAt),
};

async function create(label: string, options: UserOptions & { expires?: string }): Promise<void> {
  const fields = { label, expiresAt: parseWhen(options.expires ?? 'never') ?? undefined };
  const client = await clientFor(options);
  const made = await client.call<AppPasswordJson & { password: string }>('POST', '/app-passwords', fields);
  report(options, made, [
    'The password is shown this once.',
    '',
    ...facts({
      WebDAV: `${client.config.publicUrl}/ocm/received/`,
      User: options.user,
      Password: made.password,
      Expires: formatTime(made.expiresAt),
    }),
  ]);
}

export function definePasswords(command: Command): void {
  const add = (usage: string, description: string): Command =>
    command.command(usage).description(description).addOption(requiredUser());

  add('create <label>', 'Make an app password, labelled with what will use it')
    .option('--expires <when>', 'when it ends, such as 30d or 2031-05-31')
    .action(create);

  add('list', 'List app passwords').action(async (options: UserOptions) => {
    const passwords = await callApi<AppPasswordJson[]>(options, 'GET', '/app-passwords');
    const none = 'No app passwords. Make one with `ocm-sidecar user password create`.';
    report(options, passwords, table(passwords, COLUMNS, none));
  });

  add('revoke <id>', 'Revoke an app password').action(async (id: string, options: UserOptions) => {
    report(options, await callApi(options, 'DELETE', at`/app-passwords/${id}`), 'Revoked the app password.');
  });
}
