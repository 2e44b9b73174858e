import { cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, startPeerOf } from '../sharing/fixture.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { startStore } from '../support/stores.ts';

const store = await startStore('nginx', { files: { 'alice/plans/deep/a.txt': 'shared', 'alice/notes/a.txt': 'a' } });
const metrics = `127.0.0.1:${await freePort()}`;
const sidecar = await spawnSidecar({
  users: ['alice'],
  config: {
    store: { ...store.config, watchDirectory: store.directory, rescanSeconds: 3600 },
    metrics: { listen: metrics },
    workers: 2,
  },
});
const peer = await startPeerOf(sidecar);

async function gauge(name) {
  const text = await (await fetch(`http://${metrics}/metrics`)).text();
  return Number(new RegExp(`^ocm_sidecar_${name} (.*)$`, 'm').exec(text)[1]);
}

async function doctor() {
  const { findings } = JSON.parse((await sidecar.command('doctor', '--json')).stdout);
  return findings.filter(({ check }) => check === 'watch').map(({ status, message }) => `${status}: ${message}`);
}

async function share(path) {
  const { id } = await sidecar.json('share', 'create', path, peer.bob, '--user', 'alice');
  const authorization = await peer.bearer(id);
  // A new connection each time, so that every worker is asked.
  const poll = () => sendRaw(sidecar.url, 'PROPFIND', '/ocm/dav/', { authorization, depth: '0', connection: 'close' });
  return { poll, etag: async () => /getetag>([^<]+)</.exec((await poll()).text)[1] };
}

test('a change on the disk shows with no walk, a move holds nothing, and a folder made anew holds its share', async () => {
  const plans = await share('/plans');
  await eventually(async () => expect(await gauge('watched_shares')).toBe(1));
  const before = await plans.etag();
  store.write({ 'alice/plans/deep/a.txt': 'changed on the disk' });
  await eventually(async () => expect(await plans.etag()).not.toBe(before));
  expect([await gauge('watched_folders'), await gauge('walked_shares')]).toEqual([2, 0]);
  expect(await doctor()).toEqual([expect.stringMatching(/^ok: .* holds what/), expect.stringMatching(/^ok: .*: 1\./)]);

  const headers = { authorization: basic('alice'), destination: `${sidecar.url}/dav/alice/moved/` };
  expect((await sendRaw(sidecar.url, 'MOVE', '/dav/alice/plans/', headers)).status).toBeLessThan(300);
  expect([(await plans.poll()).status, (await plans.poll()).status]).toEqual([207, 207]);
  rmSync(join(store.directory, 'alice/moved'), { recursive: true });
  store.write({ 'alice/moved/private.txt': 'private' });
  expect([(await plans.poll()).status, (await plans.poll()).status]).toEqual([503, 503]);
  expect(await sidecar.json('share', 'list')).toMatchObject([{ held: true }]);
});

test('an exact copy of the store is refused at the start and by `doctor`, and the walk takes over', async () => {
  const copy = join(scratchFolder(), 'copy');
  cpSync(store.directory, copy, { recursive: true, preserveTimestamps: true });
  await sidecar.restart({ store: { watchDirectory: copy, rescanSeconds: 1 } });
  await eventually(() => expect(sidecar.output()).toMatch(/written to the store is not in.*cannot watch the disk/));
  expect(await doctor()).toEqual([
    expect.stringMatching(/^failed: .* is not the store's/),
    expect.stringMatching(/^warning/),
  ]);
  expect(readdirSync(store.directory)).toEqual(['alice']);

  const notes = await share('/notes');
  const before = await notes.etag();
  store.write({ 'alice/notes/a.txt': 'changed on the real disk' });
  await eventually(async () => expect(await notes.etag()).not.toBe(before));
  expect([await gauge('watched_shares'), await gauge('walked_shares')]).toEqual([0, 1]);
});

test.each([
  ['a folder that is missing', join(store.directory, 'missing'), /ENOENT/],
  ['the folder above, where nothing may be written', join(store.directory, '..'), /the store lists/],
])('%s is refused', async (_name, watchDirectory, reason) => {
  await sidecar.restart({ workers: 1, store: { watchDirectory, readOnly: true } });
  await eventually(() => expect(sidecar.output()).toMatch(new RegExp(`${reason.source}.*cannot watch the disk`)));
  expect((await doctor())[0]).toMatch(new RegExp(`^failed: .*${reason.source}`));
});
