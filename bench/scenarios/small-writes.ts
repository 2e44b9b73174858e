import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../../test/support/spawn.ts';
import { countStoreRequests } from '../../test/support/store-requests.ts';
import { required, startStore } from '../../test/support/stores.ts';
import { headerFlags } from '../load.ts';
import { type Endpoint, FOLDER, openShare, SMALL_FILE, startSidecarBefore } from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, type Row, type Scenario } from '../scenario.ts';
import { figure, interleave, median, milliseconds, ratioOf, spread } from '../stats.ts';
import { cpuSeconds } from '../usage.ts';

const CONNECTIONS = 32;
/** The stores whose uploads are atomic. */
const STORES = { nginx: 'nginx', apache: 'Apache' };

async function rateOn(kind: string, files: number): Promise<Row> {
  const store = await startStore(kind, { users: ['alice', 'bob'], files: { [`${FOLDER}small.bin`]: SMALL_FILE } });
  const { endpoint } = await openShare(await startSidecarBefore(store));
  const rivals = await startRivals(store, FOLDER, ['http-proxy', 'direct']);
  let folders = 0;

  const upload = (to: Endpoint) => async () => {
    const name = `new-${folders++}`;
    assert.equal((await fetch(`${to.url}${name}/`, { method: 'MKCOL', headers: to.headers })).status, 201);
    const flags = [
      '--no-progress-meter',
      '--noproxy',
      '*',
      '-Z',
      '--parallel-immediate',
      '--parallel-max',
      `${CONNECTIONS}`,
    ];
    const headers = headerFlags({ ...to.headers, expect: '' });
    const request = ['-T', join(store.directory, FOLDER, 'small.bin'), `${to.url}${name}/[1-${files}].bin`];
    const cpuBefore = cpuSeconds(to.pid);
    const took = await milliseconds(async () => {
      const { status, stderr } = await run(required('/usr/bin/curl', 'curl'), [
        ...flags,
        '--fail',
        ...headers,
        ...request,
      ]);
      assert.deepEqual([status, stderr], [0, '']);
    });
    const cpuMicros = ((cpuSeconds(to.pid) - cpuBefore) * 1e6) / files;
    const folder = join(store.directory, FOLDER, name);
    const stored = readdirSync(folder).filter((file) => file.endsWith('.bin'));
    assert.equal(stored.filter((file) => readFileSync(join(folder, file)).equals(SMALL_FILE)).length, files);
    return { rate: (files * 1000) / took, cpuMicros };
  };

  const contenders = {
    sidecar: upload(endpoint),
    'http-proxy': upload(rivals['http-proxy']),
    direct: upload(rivals.direct),
  };
  await interleave(1, contenders);
  const samples = await interleave(3, contenders);
  const figures = Object.entries(samples).map(([name, each]) => {
    const [rates, cpu] = [each.map(({ rate }) => rate), each.map(({ cpuMicros }) => cpuMicros)];
    return `${name}: ${spread(rates, 'files/s')}, ${figure(median(cpu))} µs CPU`;
  });
  const checks = [atLeast(ratioOf(samples.sidecar, samples.direct, 'rate'), 0.6, 'direct')];
  return {
    work: `${figure(files)} new files of 4 KiB through a share on ${STORES[kind]}, ${CONNECTIONS} connections`,
    figures,
    checks,
  };
}

async function requestsOn(kind: string): Promise<Row> {
  const { counts } = await countStoreRequests(await startStore(kind));
  const targets = [
    ['a new file', counts.put, 2],
    ['DELETE', counts.delete, 2],
    ['MKCOL', counts.mkcol, 2],
    ['MOVE within a folder', counts.rename, 3],
    ['MOVE into another', counts.move, 3],
    ['a new file over SFTP', counts.sftp, 3],
  ] as const;
  return {
    work: `Store requests for each write on ${STORES[kind]}, with the trash off`,
    figures: targets.map(([name]) => name),
    checks: targets.map(([, count, most]) => ({ target: `≤ ${most}`, result: String(count), met: count <= most })),
  };
}

export const smallWrites: Scenario = async ({ quick }) => {
  const rows: Row[] = [];
  for (const kind of Object.keys(STORES)) rows.push(await rateOn(kind, quick ? 1000 : 5000), await requestsOn(kind));
  return rows;
};
