import assert from 'node:assert/strict';
import { truncateSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startStore } from '../../test/support/stores.ts';
import { checkOnce, describeLoad, runWrk, SMALL_GET } from '../load.ts';
import { FOLDER, MIB, openShare, SMALL_FILE, startSidecarBefore } from '../rig.ts';
import { type Scenario, under } from '../scenario.ts';

const STALLED = 1000;
const LOAD = { ...SMALL_GET, connections: 4 };

export const fairness: Scenario = async ({ quick }) => {
  const seconds = quick ? 10 : 30;
  const files = { [`${FOLDER}small.bin`]: SMALL_FILE, [`${FOLDER}large.bin`]: '' };
  const store = await startStore('apache', { users: ['alice', 'bob'], files });
  truncateSync(join(store.directory, FOLDER, 'large.bin'), 1024 * MIB);
  const sidecar = await startSidecarBefore(store);
  const [greedy, other] = [(await openShare(sidecar)).endpoint, (await openShare(sidecar)).endpoint];
  await checkOnce(other, LOAD);
  await runWrk(other, LOAD, 5);
  const alone = await runWrk(other, LOAD, seconds);

  // The peer reads no body, and asks again as soon as it is refused.
  const open = new Set<ReturnType<typeof get>>();
  const answers = { 200: 0, 503: 0 };
  let stalling = true;
  function stall() {
    const request = get(`${greedy.url}large.bin`, { headers: greedy.headers, agent: false }, (response) => {
      answers[response.statusCode]++;
      response.on('error', () => {});
      if (response.statusCode !== 200) response.resume();
    });
    open.add(request);
    request.on('error', () => {}).on('close', () => open.delete(request) && stalling && stall());
  }
  for (let index = 0; index < STALLED; index++) stall();
  await sleep(1000);
  const beside = await runWrk(other, LOAD, seconds).finally(() => {
    stalling = false;
    for (const request of open) request.destroy();
  });
  assert.equal(beside.failures, 0, JSON.stringify(beside.errors));
  assert.deepEqual(Object.keys(answers), ['200', '503']);

  const figures = [
    describeLoad('alone', [alone]),
    describeLoad('beside them', [beside]),
    `the stalling peer: ${answers[200]} downloads begun, ${answers[503]} refused`,
  ];
  const work = "A peer's 4 KiB GET on Apache, 4 connections, while another holds 1,000 stalled downloads";
  return [{ work, figures, checks: [under(beside.p99, 100, 'ms')] }];
};
