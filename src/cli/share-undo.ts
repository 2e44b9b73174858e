import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import type { ActivityJson, RollbackJson, StepJson } from '../http/api/undo.ts';
import { type ApiClient, at, clientFor, optionalUser, type UserOptions } from './client.ts';
import { type Columns, print, report, table } from './output.ts';
import { UsageError } from './usage-error.ts';
import { formatTime, parsePast } from './when.ts';

interface RollbackOptions extends UserOptions {
  readonly to?: string;
  readonly undo?: boolean;
  readonly dryRun?: boolean;
}

const POLL_MS = 100;
const PROGRESS_MS = 2000;

const ACTIVITY: Columns<ActivityJson> = {
  WHEN: (row) => formatTime(row.at),
  BY: (row) => row.by,
  DID: (row) => row.action,
  PATH: (row) => row.path,
  NOTE: ({ from, count }) => (from ? `from ${from}` : count && `downloads: ${count}`),
};

const STEPS: Columns<StepJson> = {
  STEP: (step) => step.action,
  PATH: (step) => step.path,
  NOTE: ({ from, reason }) => (from ? `from ${from}` : reason),
};

/** Progress goes to standard error, so that `--json` stays one document. */
async function follow(client: ApiClient, path: string, started: RollbackJson): Promise<void> {
  let shownAt = performance.now();
  for (let now = started; now.state !== 'done'; now = await client.call<RollbackJson>('GET', path)) {
    if (performance.now() - shownAt > PROGRESS_MS) {
      const waiting = now.reason ? ` Waiting: ${now.reason} It goes on by itself, also if you stop watching.` : '';
      print(`${now.stepsDone} of ${now.stepsTotal} steps.${waiting}`, process.stderr);
      shownAt = performance.now();
    }
    await sleep(POLL_MS);
  }
}

async function rollBack(id: string, options: RollbackOptions): Promise<void> {
  if (options.to === undefined && !options.undo) {
    throw new UsageError('Say how far to go back.', 'Add --to 2h, --to 2031-05-31T17:00, or --undo.');
  }
  const to = options.to === undefined ? 'undo' : parsePast(options.to);
  const client = await clientFor(options);
  const path = at`/shares/${id}/rollback`;
  const nothing = 'There is nothing to take back.';
  if (options.dryRun) {
    const plan = await client.call<StepJson[]>('GET', `${path}/plan`, { to });
    return report(options, plan, table(plan, STEPS, nothing));
  }
  const started = await client.call<RollbackJson>('POST', path, { to });
  if (started.stepsTotal === 0) return report(options, [], nothing);
  await follow(client, path, started);
  const steps = await client.callPaged<StepJson>(`${path}/steps`);
  const advice = `Done. To take this back, run \`ocm-sidecar share rollback ${id} --undo\`.`;
  report(options, steps, [...table(steps, STEPS, nothing), '', advice]);
}

export function defineUndo(share: Command): void {
  share
    .command('activity <id>')
    .description('List what its recipient read and changed, newest first')
    .addOption(optionalUser())
    .action(async (id: string, options: UserOptions) => {
      const rows = await (await clientFor(options)).callPaged<ActivityJson>(at`/shares/${id}/activity`);
      report(options, rows, table(rows, ACTIVITY, 'Its recipient has not read or changed anything.'));
    });

  share
    .command('rollback <id>')
    .description('Take back all that its recipient changed since a time')
    .addOption(optionalUser())
    .option('--to <when>', 'an age such as 2h or "3 days", or a time such as 2031-05-31T17:00')
    .addOption(new Option('--undo', 'take back its last rollback instead').conflicts('to'))
    .option('--dry-run', 'only show the plan')
    .action(rollBack);
}
