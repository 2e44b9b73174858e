import assert from 'node:assert/strict';
import { cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { readMasterKey } from '../../src/crypto/key-files.ts';
import { startBenchStore, startSidecarBefore, writeDocuments } from '../rig.ts';
import { atMost, type Scenario } from '../scenario.ts';
import { figure, interleave, milliseconds, ratioOf, spread } from '../stats.ts';
import { cpuSeconds, peakMiB } from '../usage.ts';

const SHARES_AT_ONCE = 8;

/** Through the API, since starting a command would take longer than the work. */
function operatorOf(sidecar) {
  const authorization = `Bearer ${readMasterKey(sidecar.input).operatorCredential}`;
  return async (path: string, json = {}) => {
    const headers = { authorization, 'content-type': 'application/json' };
    const reply = await fetch(`${sidecar.url}/ocm/api/v1/${path}`, {
      method: 'POST',
      headers,
      body: JSON.stringify(json),
    });
    assert.ok(reply.ok, await reply.clone().text());
    return reply.json();
  };
}

/** Fills a sender's journal with real shares. Returns a run in which a receiver that has lost them all replays it. */
async function prepare(store, names: string[]) {
  const count = names.length;
  const [sender, receiver] = [await startSidecarBefore(store), await startSidecarBefore(store)];
  const blank = join(receiver.folder, 'blank');
  await receiver.stop();
  cpSync(receiver.input.dataDir, blank, { recursive: true });
  await receiver.start();

  const post = operatorOf(sender);
  let made = 0;
  async function shareMore() {
    while (made < count) {
      const wish = { path: `/shared/${names[made++]}`, shareWith: `bob@${receiver.host}` };
      assert.equal((await post('shares?user=alice', wish)).state, 'sent');
    }
  }
  await Promise.all(Array.from({ length: SHARES_AT_ONCE }, shareMore));
  await receiver.stop();

  return async () => {
    rmSync(receiver.input.dataDir, { recursive: true });
    cpSync(blank, receiver.input.dataDir, { recursive: true });
    // Each round starts with a fresh `journal.requestsPerMinute`.
    await sender.restart();
    await receiver.start();
    const cpu = () => cpuSeconds(sender.process.pid) + cpuSeconds(receiver.process.pid);
    const cpuBefore = cpu();
    const time = await milliseconds(async () => {
      const report = await operatorOf(receiver)(`peers/${sender.host}/sync`);
      assert.deepEqual(report, { peer: sender.host, entries: count, applied: count, refused: 0, orphans: 0 });
    });
    const sample = { seconds: time / 1000, cpu: cpu() - cpuBefore, memory: peakMiB(receiver.process.pid) };
    await receiver.stop();
    return sample;
  };
}

export const replay: Scenario = async ({ quick }) => {
  const counts = quick ? [100, 1000] : [1000, 10_000];
  const store = await startBenchStore();
  const folder = join(store.directory, 'alice/shared');
  writeDocuments(folder, counts[1]);
  const runs = {};
  for (const count of counts)
    runs[`${figure(count)} entries`] = await prepare(store, readdirSync(folder).slice(0, count));
  const samples = await interleave<{ seconds: number; cpu: number; memory: number }>(quick ? 1 : 3, runs);
  const [few, many] = Object.keys(runs);
  const figures = Object.entries(samples).map(([name, all]) => {
    const of = (field: string, unit: string) =>
      spread(
        all.map((sample) => sample[field]),
        unit,
      );
    return `${name}: ${of('seconds', 's')}, ${of('cpu', 's CPU')} on both sides, receiver's peak ${of('memory', 'MiB')}`;
  });
  const checks = [atMost(ratioOf(samples[many], samples[few], 'seconds'), 12, `the time for ${few}`)];
  return [{ work: `Replay of a journal of ${many}, each a new share`, figures, checks }];
};
