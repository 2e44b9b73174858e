import type { Command } from 'commander';
import type { AdminCodeJson } from '../http/api/users.ts';
import { at, callApi } from './client.ts';
import type { CommonOptions } from './options.ts';
import { facts, report } from './output.ts';
import { formatTime } from './when.ts';

export function define(command: Command): void {
  command
    .command('code <name>')
    .description('Make a code that signs that admin in to the pages once, within ten minutes')
    .action(async (name: string, options: CommonOptions) => {
      const made = await callApi<AdminCodeJson>(options, 'POST', at`/admins/${name}/code`);
      report(options, made, [
        'Type the code in place of the password. It works once, also while the store is down.',
        '',
        ...facts({ Page: made.url, User: made.user, Code: made.code, Expires: formatTime(made.expiresAt) }),
      ]);
    });
}
