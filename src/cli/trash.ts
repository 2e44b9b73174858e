import type { Command } from 'commander';
import type { TrashItemJson } from '../http/api/undo.ts';
import { formatBytes } from '../web/view/format.ts';
import { at, callApi, clientFor, type UserOptions, userCommand } from './client.ts';
import { type Columns, report, table } from './output.ts';
import { formatTime } from './when.ts';

interface TrashOptions extends UserOptions {
  readonly space?: string;
}

const SPACE = "a project folder, in place of the user's home";

const COLUMNS: Columns<TrashItemJson> = {
  ID: (item) => item.id,
  PATH: (item) => item.path + (item.isFolder ? '/' : ''),
  WAS: (item) => item.kind,
  WHEN: (item) => formatTime(item.at),
  BY: (item) => item.by,
  SIZE: (item) => (item.size === null ? '' : formatBytes(item.size)),
};

export function define(command: Command): void {
  userCommand(command, 'list', 'List what was deleted or overwritten, newest first')
    .option('--space <name>', SPACE)
    .action(async (options: TrashOptions) => {
      const items = await (await clientFor(options)).callPaged<TrashItemJson>('/trash', { space: options.space });
      report(options, items, table(items, COLUMNS, 'The trash is empty.'));
    });

  userCommand(command, 'restore <id>', 'Put it back; what has its name now goes to the trash')
    .option('--to <path>', 'another place in the same space')
    .action(async (id: string, options: UserOptions & { to?: string }) => {
      const item = await callApi<TrashItemJson>(options, 'POST', at`/trash/${id}/restore`, { to: options.to });
      report(options, item, `Restored ${item.path}.`);
    });

  userCommand(command, 'purge [ids...]', 'Delete these for good; with no id, all that the trash holds')
    .option('--space <name>', SPACE)
    .action(async (ids: string[], options: TrashOptions) => {
      const fields = { ids: ids.length > 0 ? ids : 'all', space: options.space };
      const result = await callApi<{ purged: number }>(options, 'POST', '/trash/purge', fields);
      report(options, result, `Deleted for good: ${result.purged}.`);
    });
}
