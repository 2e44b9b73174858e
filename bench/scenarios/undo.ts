import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { passOn, startRelay } from '../../test/support/relay.ts';
import { type Endpoint, FOLDER, openShare, startBenchStore, startSidecarBefore, writeDocuments } from '../rig.ts';
import { type Row, type Scenario, under } from '../scenario.ts';
import { figure, milliseconds } from '../stats.ts';
import { peakMiB, residentMiB } from '../usage.ts';

async function ask({ url, headers }: Endpoint, method: string, path: string, body?: string) {
  const reply = await fetch(url + encodeURI(path), { method, headers, body });
  assert.ok(reply.status < 300, `${method} ${path}: ${reply.status} ${await reply.text()}`);
}

/** The store requests of a first overwrite, of a later one, and of deleting a small and a large folder. */
async function requestsWith(days: number) {
  const store = await startBenchStore();
  for (const [name, files] of Object.entries({ warm: 2, small: 1, large: 5000 })) {
    writeDocuments(join(store.directory, FOLDER, name), files);
  }
  let requests = 0;
  const relay = await startRelay(store.port, (relayed) => {
    // Listings are the search for changes, which runs beside the writes.
    if (relayed.request.headers.depth !== '1') requests++;
    return passOn(relayed);
  });
  const url = `http://127.0.0.1:${relay.port}/dav/`;
  const { endpoint } = await openShare(await startSidecarBefore(store, { store: { url }, trash: { days } }));
  const cost = async (...request: [string, string, string?]) => {
    const before = requests;
    await ask(endpoint, ...request);
    return requests - before;
  };
  await cost('PUT', 'warm/document-1.pdf', 'the first write probes the store');
  const [first, later] = [await cost('PUT', 'small.bin', 'one'), await cost('PUT', 'small.bin', 'two')];
  return { first, later, small: await cost('DELETE', 'small'), large: await cost('DELETE', 'large') };
}

async function trashCost(): Promise<Row> {
  const [off, on] = [await requestsWith(0), await requestsWith(30)];
  const more = (target: string, count: number, most: number) => ({ target, result: String(count), met: count <= most });
  return {
    work: 'Store requests with the trash, and without',
    figures: [
      `first overwrite: ${on.first}, ${off.first}`,
      `later overwrite: ${on.later}, ${off.later}`,
      `deleting a folder of 1 file: ${on.small}, ${off.small}`,
      `of 5,000 files: ${on.large}, ${off.large}`,
    ],
    checks: [
      more('≤ 2 more at first', on.first - off.first, 2),
      more('0 more later', on.later - off.later, 0),
      more('0 more for the large folder', on.large - on.small, 0),
    ],
  };
}

async function rollback(files: number): Promise<Row> {
  const store = await startBenchStore();
  const folder = join(store.directory, FOLDER, 'many');
  writeDocuments(folder, files);
  const sidecar = await startSidecarBefore(store);
  const { endpoint } = await openShare(sidecar);
  const [{ id, createdAt }] = await sidecar.json('share', 'list');
  const names = readdirSync(folder);
  const remove = async () => {
    for (let name = names.pop(); name; name = names.pop()) await ask(endpoint, 'DELETE', `many/${name}`);
  };
  await Promise.all(Array.from({ length: 8 }, remove));
  assert.ok(!existsSync(join(folder, 'document-0.txt')));

  const before = residentMiB(endpoint.pid);
  const took = await milliseconds(() => sidecar.json('share', 'rollback', id, '--to', createdAt));
  assert.equal(readdirSync(folder).length, files);
  return {
    work: `A rollback of ${figure(files)} deleted files`,
    figures: [`${figure(took / 1000)} s`, `memory before: ${figure(before)} MiB`],
    checks: [under(peakMiB(endpoint.pid), 250, 'MiB')],
  };
}

export const undo: Scenario = async ({ quick }) => [await trashCost(), await rollback(quick ? 500 : 10_000)];
