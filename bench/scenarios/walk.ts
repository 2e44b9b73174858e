import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Endpoint, openShare, startBenchStore, startSidecarBefore, writeDocuments } from '../rig.ts';
import { type Row, type Scenario, under } from '../scenario.ts';
import { figure, milliseconds } from '../stats.ts';
import { cpuSeconds, peakMiB } from '../usage.ts';

const FILES_PER_FOLDER = 100;
const RESCAN_SECONDS = 10;

async function rootEtag(endpoint: Endpoint) {
  const reply = await fetch(endpoint.url, { method: 'PROPFIND', headers: { ...endpoint.headers, depth: '0' } });
  const etag = /getetag>([^<]+)</.exec(await reply.text())?.[1];
  assert.ok(reply.status === 207 && etag, `no ETag in a ${reply.status}`);
  return etag;
}

async function until<Value>(look: () => Value | Promise<Value>) {
  const deadline = performance.now() + 120_000;
  for (; performance.now() < deadline; await sleep(100)) {
    const value = await look();
    if (value) return value;
  }
  throw new Error('the walk did not end in two minutes');
}

async function measure(files: number): Promise<Row> {
  const store = await startBenchStore();
  const folders = Array.from({ length: files / FILES_PER_FOLDER }, (_, index) =>
    join(store.directory, 'alice/tree', `year-${index % 10}`, `project-${index}`),
  );
  for (const folder of folders) writeDocuments(folder, FILES_PER_FOLDER);
  const sidecar = await startSidecarBefore(store, {
    store: { rescanSeconds: RESCAN_SECONDS },
    log: { level: 'debug' },
  });
  const walks = () => (sidecar.output().match(/^.*"folders":.*\n/gm) ?? []).map((line) => JSON.parse(line));
  const { endpoint } = await openShare(sidecar, '/tree');
  const first = await until(() => walks()[0]);
  assert.equal(first.entries, files + folders.length + 10);

  // Just after a walk is the worst moment for a change.
  const before = await rootEtag(endpoint);
  const cpuBefore = cpuSeconds(endpoint.pid);
  writeFileSync(join(folders.at(-1), 'document-0.txt'), 'changed');
  let slowest = 0;
  const delay = await milliseconds(() =>
    until(async () => {
      const asked = performance.now();
      const etag = await rootEtag(endpoint);
      slowest = Math.max(slowest, performance.now() - asked);
      return etag !== before;
    }),
  );
  const second = await until(() => walks()[1]);
  const figures = [
    `first walk: ${figure(first.seconds)} s, pauses included`,
    `next walk: ${figure(second.seconds)} s, ${figure(cpuSeconds(endpoint.pid) - cpuBefore)} s CPU`,
    `slowest poll meanwhile: ${figure(slowest)} ms`,
    `peak memory: ${figure(peakMiB(endpoint.pid))} MiB`,
  ];
  await sidecar.stop();
  const work = `A direct change among ${figure(files)} files reaches the root, with \`rescanSeconds: ${RESCAN_SECONDS}\``;
  return { work, figures, checks: [under(delay, RESCAN_SECONDS * 1000, 'ms')] };
}

export const walk: Scenario = async ({ quick }) => [await measure(10_000), ...(quick ? [] : [await measure(100_000)])];
