import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { BIN, run } from '../../test/support/spawn.ts';
import { checkOnce, SMALL_GET } from '../load.ts';
import { openShare, startBenchStore, startSidecarBefore } from '../rig.ts';
import { type Scenario, under } from '../scenario.ts';
import { figure, interleave, median, milliseconds, spread } from '../stats.ts';
import { residentMiB } from '../usage.ts';

export const footprint: Scenario = async ({ quick }) => {
  const sidecar = await startSidecarBefore(await startBenchStore());
  await sleep(2000);
  const idle = residentMiB(sidecar.process.pid);

  await checkOnce((await openShare(sidecar)).endpoint, SMALL_GET);
  await sleep(2000);
  const used = residentMiB(sidecar.process.pid);

  const timed = (args: string[]) => () =>
    milliseconds(async () => assert.equal((await run(process.execPath, args)).status, 0));
  const times = await interleave(quick ? 3 : 7, {
    '`share list`': timed([BIN, 'share', 'list', '--user', 'alice', '-c', sidecar.configFile]),
    '`--help`': timed([BIN, '--help']),
    'Node alone': timed(['-e', '']),
  });
  return [
    {
      work: 'Idle memory, one worker',
      figures: [
        `after the start: ${figure(idle)} MiB resident`,
        `after a share has been sent and read: ${figure(used)} MiB`,
      ],
      checks: [under(idle, 100, 'MiB')],
    },
    {
      work: 'A command, from start to exit',
      figures: Object.entries(times).map(([name, each]) => `${name}: ${spread(each, 'ms')}`),
      checks: [under(median(times['`share list`']), 300, 'ms')],
    },
  ];
};
