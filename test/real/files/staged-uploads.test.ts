import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

let [store, sidecar] = [];
const hiddenIn = (folder) => readdirSync(join(store.directory, 'alice', folder)).filter((name) => name.startsWith('.'));
const onDisk = (path) => readFileSync(join(store.directory, 'alice', path), 'utf8');
const recorded = () => sidecar.app.db.sql.selectFrom('writeIntents').selectAll().execute();

beforeAll(async () => {
  const files = Object.fromEntries(['one', 'two', 'three', 'four'].map((name) => [`alice/${name}/a.txt`, 'old']));
  store = await startStore('rclone', { files });
  sidecar = await startSidecar({ config: { store: store.config } });
});

async function halfUploaded(dav, headers = {}) {
  const upload = dav.begin('PUT', '/a.txt', { 'content-length': 6, ...headers });
  upload.request.write('new');
  await vi.waitFor(async () => expect(await recorded()).toHaveLength(1), { timeout: 20_000 });
  return upload;
}

test('a staged upload is recorded while it runs, and leaves nothing but the file', async () => {
  const { request, reply } = await halfUploaded(await share(sidecar, 'one'));
  request.end('est');
  expect([(await reply).status, onDisk('one/a.txt'), hiddenIn('one'), await recorded()]).toEqual([
    204,
    'newest',
    [],
    [],
  ]);
});

test('its condition is checked again at the end', async () => {
  const dav = await share(sidecar, 'two');
  const { request, reply } = await halfUploaded(dav, { 'if-match': (await dav.stat('/a.txt')).getetag });
  expect(await dav.put('/a.txt', 'from another')).toBe(204);
  request.end('est');
  expect([(await reply).status, onDisk('two/a.txt'), hiddenIn('two')]).toEqual([412, 'from another', []]);
  await vi.waitFor(async () => expect(await recorded()).toEqual([]), { timeout: 20_000 });
});

test('it leaves nothing behind in a folder that is moved meanwhile', async () => {
  // rclone keeps the start of an upload in memory.
  const upload = await halfUploaded(await share(sidecar, 'four'), { 'content-length': 1_000_006 });
  upload.request.write(Buffer.alloc(1_000_000));
  await vi.waitFor(() => expect(hiddenIn('four')).not.toEqual([]), { timeout: 20_000 });
  await sidecar.app.files.home('alice').move(pathFromText('four'), pathFromText('five'));
  upload.request.end('est');
  expect((await upload.reply).status).toBeGreaterThan(400);
  await vi.waitFor(async () => expect([hiddenIn('five'), await recorded()]).toEqual([[], []]), { timeout: 20_000 });
  expect(onDisk('five/a.txt')).toBe('old');
});

test('it does not land once the share is revoked', async () => {
  const dav = await share(sidecar, 'three');
  const { request, reply } = await halfUploaded(dav);
  await sidecar.app.sharing.sent.revoke(dav.id, undefined);
  await expect(reply).rejects.toThrow();
  request.destroy();
  await vi.waitFor(async () => expect([hiddenIn('three'), await recorded()]).toEqual([[], []]), { timeout: 20_000 });
  expect(onDisk('three/a.txt')).toBe('old');
});
