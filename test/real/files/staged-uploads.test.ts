import { linkSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { passOn, startRelay } from '../../support/relay.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

/** `fault` returns true if it has dealt with the request. */
let [store, sidecar, fault] = [];
const hiddenIn = (folder) => readdirSync(join(store.directory, 'alice', folder)).filter((name) => name.startsWith('.'));
const onDisk = (path) => readFileSync(join(store.directory, 'alice', path), 'utf8');
/** Leaves out the writes that have failed, and whose hidden name is only being watched. */
const recorded = () =>
  sidecar.app.db.sql.selectFrom('writeIntents').selectAll().where('watchUntil', 'is', null).execute();

beforeAll(async () => {
  const files = Object.fromEntries(['one', 'two', 'three', 'four'].map((name) => [`alice/${name}/a.txt`, 'old']));
  store = await startStore('rclone', { files });
  const relay = await startRelay(store.port, async (relayed) => (await fault?.(relayed)) || passOn(relayed));
  sidecar = await startSidecar({ config: { store: { ...store.config, url: `http://127.0.0.1:${relay.port}/dav/` } } });
});
afterEach(() => {
  fault = undefined;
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

test('it is swept if it reaches the store long after its connection broke', async () => {
  const dav = await share(sidecar, 'one');
  let [hidden, deliver, looks] = [undefined, undefined, 0];
  fault = async ({ request, read, cut, forward }) => {
    if (request.url === hidden) looks++;
    if (request.method !== 'PUT' || hidden) return false;
    const body = await read();
    [hidden, deliver] = [request.url, () => forward(body)];
    return !cut();
  };
  expect(await dav.put('/late.txt', 'late')).toBe(503);
  await vi.waitFor(() => expect(looks).toBeGreaterThan(2), { timeout: 20_000 });
  expect((await deliver()).status).toBe(201);
  await vi.waitFor(() => expect(hiddenIn('one')).toEqual([]), { timeout: 40_000 });
});

test.each([
  ['refuses', 507],
  ['confirms and ignores', 201],
])('it stands if the store %s the second write, which is to keep the mode', async (name, status) => {
  store.write({ [`alice/${name}/a.txt`]: 'old' });
  const dav = await share(sidecar, name);
  await dav.put('/probed', '');
  let puts = 0;
  fault = async ({ request, read, answer }) =>
    request.method === 'PUT' && ++puts >= 2 && (await read()) && !answer({ status });
  expect([await dav.put('/a.txt', 'new'), onDisk(`${name}/a.txt`), puts]).toEqual([204, 'new', 3]);
  await vi.waitFor(() => expect(hiddenIn(name)).toEqual([]), { timeout: 20_000 });
});

/** Shares a new folder whose `a.txt` has a hard link beside the folder. */
async function withHardLink(name) {
  store.write({ [`alice/${name}/a.txt`]: 'old' });
  linkSync(join(store.directory, 'alice', name, 'a.txt'), join(store.directory, 'alice', `${name}.link`));
  const dav = await share(sidecar, name);
  await dav.put('/probed', '');
  return dav;
}

test.each([
  ['once', 1, 'ne'],
  ['thrice', 3, 'ne'],
  ['always', 99, 'n'],
])(
  'a second write that breaks off %s is repeated for a hard link, and blocks no later write',
  async (name, times, linked) => {
    const dav = await withHardLink(name);
    const puts = [];
    fault = async ({ request, forwardHalf, cut }) => {
      if (request.method !== 'PUT') return false;
      puts.push(request.url);
      // The second name that is written to is the old file's. Later ones are the sidecar's trials of a full store.
      const isDue = request.url === puts[1] && puts.filter((url) => url === puts[1]).length <= times;
      return isDue && !(await forwardHalf().then(cut));
    };
    expect([await dav.put('/a.txt', 'ne'), onDisk(`${name}/a.txt`)]).toEqual([204, 'ne']);
    await vi.waitFor(() => expect([hiddenIn(name), onDisk(`${name}.link`)]).toEqual([[], linked]), { timeout: 20_000 });
    expect(await dav.status('DELETE', '/a.txt')).toBe(204);
  },
);

test('the old file is left alone if the store has no room for it to grow', async () => {
  const dav = await withHardLink('tight');
  let puts = 0;
  fault = async ({ request, forwardHalf, answer }) =>
    request.method === 'PUT' && ++puts > 1 && !(await forwardHalf().then(() => answer({ status: 507 })));
  expect([await dav.put('/a.txt', 'much longer'), onDisk('tight/a.txt')]).toEqual([204, 'much longer']);
  await vi.waitFor(() => expect(hiddenIn('tight')).toEqual([]), { timeout: 20_000 });
  expect(onDisk('tight.link')).toBe('old');
});

test('a trial of the room that reaches the store late is swept', async () => {
  const dav = await withHardLink('late');
  let [puts, trial, deliver, looks] = [0, undefined, undefined, 0];
  fault = async ({ request, read, answer, forward }) => {
    if (request.url === trial) looks++;
    if (request.method !== 'PUT' || ++puts !== 2) return false;
    const body = await read();
    [trial, deliver] = [request.url, () => forward(body)];
    return !answer({ status: 504 });
  };
  expect(await dav.put('/a.txt', 'much longer')).toBe(204);
  await vi.waitFor(() => expect(looks).toBeGreaterThan(4), { timeout: 20_000 });
  expect((await deliver()).status).toBe(201);
  await vi.waitFor(() => expect(hiddenIn('late')).toEqual([]), { timeout: 40_000 });
});
