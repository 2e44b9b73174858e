import type { Command } from 'commander';
import type { CopyJson } from '../http/api/copies.ts';
import { formatBytes } from '../web/view/format.ts';
import { at, callApi, clientFor, type UserOptions, userCommand } from './client.ts';
import { failuresIn, followCopy, stateOf } from './copy-progress.ts';
import { type Columns, report, table } from './output.ts';
import { formatTime } from './when.ts';

const COLUMNS: Columns<CopyJson> = {
  ID: (job) => job.id,
  SHARE: (job) => job.shareName,
  INTO: (job) => job.destination,
  STARTED: (job) => formatTime(job.lastRunAt ?? job.createdAt),
  STATE: stateOf,
  FILES: (job) => `${job.filesDone}/${job.filesTotal}`,
  FAILED: (job) => failuresIn(job) || '',
  KEPT: (job) => job.filesKept || '',
  COPIED: (job) => formatBytes(job.bytesDone),
  KIND: (job) => (job.kind === 'copy' ? '' : job.kind),
  'NEXT RUN': (job) => formatTime(job.nextRunAt),
  NOTE: (job) => job.reason,
};

export function define(command: Command): void {
  userCommand(command, 'list', 'List copies, newest first').action(async (options: UserOptions) => {
    const jobs = await callApi<CopyJson[]>(options, 'GET', '/copies');
    report(options, jobs, table(jobs, COLUMNS, 'No copies. Start one with `ocm-sidecar inbox copy`.'));
  });

  userCommand(command, 'watch <id>', 'Show its progress until it ends, then each file that failed').action(
    async (id: string, options: UserOptions) => {
      const client = await clientFor(options);
      await followCopy(client, await client.call<CopyJson>('GET', at`/copies/${id}`), options);
    },
  );

  userCommand(command, 'run <id>', 'Run a mirror now')
    .option('--detach', 'return at once, and leave it running')
    .action(async (id: string, options: UserOptions & { detach?: boolean }) => {
      const client = await clientFor(options);
      await followCopy(client, await client.call<CopyJson>('POST', at`/copies/${id}/run`), options);
    });

  userCommand(command, 'cancel <id>', 'Cancel a copy, or stop a mirror; finished files stay').action(
    async (id: string, options: UserOptions) => {
      const job = await callApi<CopyJson>(options, 'DELETE', at`/copies/${id}`);
      report(options, job, `The copy is ${job.state}. Files in ${job.destination}: ${job.filesDone}.`);
    },
  );
}
