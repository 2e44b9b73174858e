import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUpLater } from '../../test/support/cleanup.ts';
import { FAULTS, startFaultRun } from '../../test/support/fault-run.ts';
import { atMost, type Scenario, under } from '../scenario.ts';
import { figure, median } from '../stats.ts';
import { residentMiB } from '../usage.ts';

export const faults: Scenario = async ({ quick }) => {
  const minutes = quick ? 2 : 30;
  const run = await startFaultRun(500);
  const memory: number[] = [];
  const sampling = setInterval(() => memory.push(residentMiB(run.survivor.process.pid)), 1000);
  cleanUpLater(() => clearInterval(sampling));
  const recoveries = new Map(FAULTS.map((fault) => [fault, []]));
  for (const end = performance.now() + minutes * 60_000; performance.now() < end; ) {
    await sleep(randomInt(5000, 20_000));
    const fault = FAULTS[randomInt(FAULTS.length)];
    recoveries.get(fault).push((await run.inflict(fault, randomInt(1000, 25_000))) / 1000);
  }
  clearInterval(sampling);
  const { problems, requests, writes, shares, revocations } = await run.finish();
  assert.deepEqual(problems, []);

  const fifth = Math.floor(memory.length / 5);
  const [early, late] = [memory.slice(fifth, 2 * fifth), memory.slice(-fifth)].map(median);
  const figures = [
    `${requests} requests; none lost of ${writes} writes, ${shares} shares and ${revocations} revocations`,
    ...[...recoveries].map(
      ([fault, times]) => `${fault}: ${times.length} times, back within ${figure(Math.max(0, ...times))} s`,
    ),
    `memory: ${figure(early)} MiB in the second fifth of the run, ${figure(late)} MiB in the last`,
  ];
  const checks = [
    under(Math.max(...[...recoveries.values()].flat()), 15, 's'),
    atMost(late / early, 1.1, 'the early memory'),
  ];
  return [{ work: `Two replicas on PostgreSQL under random faults, for ${minutes} minutes`, figures, checks }];
};
