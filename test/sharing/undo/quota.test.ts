import { expect, test, vi } from 'vitest';
import { cancelled } from '../../../src/files/errors.ts';
import { parseByteSize } from '../../../src/lib/byte-size.ts';
import { listAlerts } from '../../../src/users/alerts.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { sharedFolder } from './contract.ts';

const sidecar = await startSidecar({ users: ['alice'] });
const site = { sidecar, directory: sidecar.files, write: (files) => writeFiles(sidecar.files, files) };
const bytes = (count) => 'x'.repeat(count);

async function limited(quota, files = {}) {
  const dav = await sharedFolder(site, files);
  await dav.api('PATCH', `/shares/${dav.id}`, { quota });
  return { ...dav, available: async () => Number((await dav.stat())['quota-available-bytes']) };
}

test('a recipient adds up to the quota; past it they get 507 and the owner is told, until it is raised', async () => {
  const dav = await limited(100, { 'large.txt': bytes(500) });
  expect([await dav.put('/a', bytes(60)), await dav.available()]).toEqual([201, 40]);
  expect([await dav.put('/b', bytes(41)), await dav.put('/b', bytes(40)), await dav.available()]).toEqual([
    507, 201, 0,
  ]);
  const alerts = async () => (await listAlerts(sidecar.app.db.sql, 'alice')).map(({ title }) => title);
  expect(await alerts()).toEqual([`The share of “${dav.name}” is full`]);
  await dav.api('PATCH', `/shares/${dav.id}`, { quota: null });
  expect([await dav.put('/c', bytes(1000)), await alerts()]).toEqual([201, []]);
});

test('what they send to the trash counts until it is purged, and a version that is not kept does not', async () => {
  const dav = await limited(100);
  await dav.put('/a', bytes(50));
  await dav.status('DELETE', '/a');
  expect(await dav.available()).toBe(50);
  await dav.api('POST', '/trash/purge', { ids: (await dav.trash()).map(({ id }) => id) });
  expect(await dav.available()).toBe(100);
  for (let round = 0; round < 6; round++) expect(await dav.put('/b', bytes(30))).toBeLessThan(300);
  expect(await dav.available()).toBe(100 - 30 * (1 + (await dav.trash()).length));
});

test('no way round it: a body of unknown length, a copy, or uploads side by side', async () => {
  const dav = await limited(100, { 'a.txt': 'old', 'sub/large.txt': bytes(101) });
  const { request, reply } = dav.begin('PUT', '/a.txt');
  request.write(bytes(80));
  request.end(bytes(80));
  expect((await reply).status).toBe(507);
  expect([await dav.transfer('COPY', '/sub', '/copy'), await dav.transfer('COPY', '/sub/large.txt', '/b')]).toEqual([
    507, 507,
  ]);
  const statuses = await Promise.all(['/1', '/2', '/3', '/4'].map((path) => dav.put(path, bytes(45))));
  expect(statuses.sort()).toEqual([201, 201, 507, 507]);
  expect([dav.snapshot()['a.txt'], Object.keys(dav.snapshot()).length, await dav.available()]).toEqual(['old', 5, 10]);
});

test('an upload counts although its sender hangs up before the store has answered', async () => {
  const dav = await limited(100);
  await dav.put('/probed', '');
  const { backend } = sidecar.app.store.spaces.open('home:alice', 'alice');
  const { write } = backend;
  vi.spyOn(backend, 'write').mockImplementationOnce((...upload) =>
    write(...upload).then(() => Promise.reject(cancelled())),
  );
  await dav.put('/a', bytes(60)).catch(() => {});
  expect([dav.snapshot().a, await dav.available()]).toEqual([bytes(60), 40]);
});

test.each([
  ['10G', 10 * 2 ** 30],
  [' 1.5 MiB ', 1.5 * 2 ** 20],
  ['2kB', 2000],
  ['512', 512],
  ['-1G', undefined],
  ['1,5G', undefined],
  ['99999999P', undefined],
  ['', undefined],
])('reads the size %j', (text, expected) => expect(parseByteSize(text)).toBe(expected));
