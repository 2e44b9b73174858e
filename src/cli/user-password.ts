import { type Command, InvalidArgumentError } from 'commander';
import type { AppPasswordJson } from '../http/api/accounts.ts';
import { SCOPES, type Scope } from '../users/scopes.ts';
import { at, callApi, clientFor, type UserOptions, userCommand } from './client.ts';
import { type Columns, facts, report, table } from './output.ts';
import { formatTime, parseWhen } from './when.ts';

const COLUMNS: Columns<AppPasswordJson> = {
  ID: (password) => password.id,
  LABEL: (password) => password.label,
  SCOPES: (password) => password.scopes.join(', ') + (password.readOnly ? ' (read-only)' : ''),
  PAUSED: (password) => (password.paused ? 'yes' : ''),
  MFA: (password) => (password.mfa ? 'yes' : ''),
  MADE: (password) => formatTime(password.createdAt),
  EXPIRES: (password) => formatTime(password.expiresAt),
  'LAST USED': (password) => formatTime(password.lastUsedAt),
};

const PATHS: Readonly<Record<Scope, string>> = {
  files: '/ocm/files/',
  received: '/ocm/received/',
  manage: '/ocm/api/v1',
};

type CreateOptions = UserOptions & { expires?: string; scope?: Scope[]; readOnly?: boolean };

function addScope(word: string, earlier: Scope[] = []): Scope[] {
  const scope = SCOPES.find((known) => known === word);
  if (!scope) throw new InvalidArgumentError(`Use one of ${SCOPES.join(', ')}, and repeat the option for several.`);
  return [...earlier, scope];
}

async function create(label: string, options: CreateOptions): Promise<void> {
  const { scope: scopes, readOnly } = options;
  const fields = { label, scopes, readOnly, expiresAt: parseWhen(options.expires ?? 'never') ?? undefined };
  const client = await clientFor(options);
  const made = await client.call<AppPasswordJson & { password: string }>('POST', '/app-passwords', fields);
  const address = (scope: Scope): string | undefined =>
    made.scopes.includes(scope) ? client.config.publicUrl + PATHS[scope] : undefined;
  report(options, made, [
    'The password is shown this once.',
    '',
    ...facts({
      WebDAV: address('files') ?? address('received'),
      API: address('manage'),
      User: options.user,
      Password: made.password,
      Expires: formatTime(made.expiresAt),
    }),
  ]);
}

export function definePasswords(command: Command): void {
  userCommand(command, 'create <label>', 'Make an app password, labelled with what will use it')
    .option('--expires <when>', 'when it ends, such as 30d or 2031-05-31')
    .option('--scope <scope>', 'where it works: files, received or manage (default: received and manage)', addScope)
    .option('--read-only', 'let it change nothing')
    .action(create);

  userCommand(command, 'list', 'List app passwords').action(async (options: UserOptions) => {
    const passwords = await callApi<AppPasswordJson[]>(options, 'GET', '/app-passwords');
    const none = 'No app passwords. Make one with `ocm-sidecar user password create`.';
    report(options, passwords, table(passwords, COLUMNS, none));
  });

  userCommand(command, 'revoke <id>', 'Revoke an app password').action(async (id: string, options: UserOptions) => {
    report(options, await callApi(options, 'DELETE', at`/app-passwords/${id}`), 'Revoked the app password.');
  });
}
