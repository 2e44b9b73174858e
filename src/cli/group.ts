import type { Command } from 'commander';
import type { RemovalJson } from '../http/api/users.ts';
import { at, callApi } from './client.ts';
import type { CommonOptions } from './options.ts';
import { facts, report } from './output.ts';

export function define(command: Command): void {
  command
    .command('remove <name>')
    .description('End the shares that a group received, and tell their senders')
    .action(async (name: string, options: CommonOptions) => {
      const removal = await callApi<RemovalJson>(options, 'DELETE', at`/groups/${name}`);
      report(options, removal, [
        `Removed the shares of ${name}. It can receive new ones for as long as it has members.`,
        '',
        ...facts({ 'Shares ended': removal.declined, 'Peers to tell': removal.peers.join(', ') }),
      ]);
    });
}
