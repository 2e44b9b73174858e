import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { unavailable } from '../../../src/files/errors.ts';
import { cleanUpTrash } from '../../../src/files/trash/clean-up.ts';
import { DAY_MS, HOUR_MS } from '../../../src/files/trash/items.ts';
import { call, must } from '../../http/api/client.ts';
import { sharedFolder } from '../../sharing/undo/contract.ts';
import { signedIn } from '../../support/page-client.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { send, share } from '../../webdav/sent/recipient.ts';

const spaces = { lab: { path: '/projects/lab', members: ['alice'], readers: ['rita'] } };
const sidecar = await startSidecar({
  users: ['alice', 'rita'],
  files: { 'projects/lab/a.txt': 'a' },
  config: { spaces },
});
const site = { sidecar, directory: sidecar.files, write: (files) => writeFiles(sidecar.files, files) };
const TRASH = join(sidecar.files, 'alice/.ocm-trash');
const contents = async (dav) => (await dav.trash()).map(({ id }) => readFileSync(join(TRASH, id), 'utf8'));

const backend = () => sidecar.app.store.spaces.open('home:alice', 'alice').backend;

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test('the recipient of a whole home neither sees nor reaches the trash, under any spelling', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'secret' });
  await dav.status('DELETE', '/a.txt');
  const [{ id }] = await dav.trash();
  const home = await share(sidecar, '');
  expect((await home.list()).map(({ href }) => href).join()).not.toMatch(/trash/i);
  for (const trash of ['/.ocm-trash', '/.OCM-Trash', '/%2eocm-trash.']) {
    expect([await home.status('GET', `${trash}/${id}`), await home.status('PROPFIND', trash, { depth: '1' })]).toEqual([
      404, 404,
    ]);
    const writes = [
      home.status('DELETE', trash),
      home.put(`${trash}/${id}`, 'x'),
      home.transfer('COPY', `${trash}/${id}`, '/b'),
    ];
    expect(await Promise.all([...writes, home.transfer('MOVE', `/${dav.name}`, `${trash}/x`)])).toEqual([
      403, 403, 403, 403,
    ]);
  }
  await expect(share(sidecar, '.ocm-trash')).rejects.toMatchObject({ status: 404 });
  expect(await contents(dav)).toEqual(['secret']);
});

test("a file keeps each hour's first state for a day, then each day's, until they expire", async () => {
  const midnight = Math.ceil(Date.now() / DAY_MS) * DAY_MS;
  const dav = await sharedFolder(site, { 'a.txt': 'original' });
  const at = (hours) =>
    vi.useFakeTimers({ toFake: ['Date'], now: midnight + hours * HOUR_MS, shouldAdvanceTime: true });
  for (const hours of [1, 1.5, 2, 2.5, 25, 26]) {
    at(hours);
    expect(await dav.put('/a.txt', `written at ${hours}`)).toBe(204);
  }
  expect(await contents(dav)).toEqual(['written at 25', 'written at 2.5', 'written at 1.5', 'original']);
  at(27);
  await cleanUpTrash(sidecar.app);
  expect(await contents(dav)).toEqual(['written at 25', 'written at 2.5', 'original']);
  at(30 * 24 + 2);
  await cleanUpTrash(sidecar.app);
  expect(await contents(dav)).toEqual(['written at 2.5']);
  expect(readdirSync(TRASH)).toHaveLength(1);
});

test("another's file that a recipient has only moved is kept, however often they have written to its new name", async () => {
  const dav = await sharedFolder(site, { 'one.txt': '111', 'theirs/a.txt': '---', 'owners/a.txt': '222' });
  await dav.put('/theirs/a.txt', 'bad');
  await dav.transfer('MOVE', '/one.txt', '/theirs/a.txt');
  await dav.put('/theirs/a.txt', 'bad');
  await dav.transfer('MOVE', '/owners', '/theirs');
  await dav.put('/theirs/a.txt', 'bad');
  const files = (await dav.trash()).filter(({ isFolder }) => !isFolder);
  expect(files.map(({ id }) => readFileSync(join(TRASH, id), 'utf8'))).toEqual(
    expect.arrayContaining(['---', '111', '222']),
  );
});

test('a write gets 507, and changes nothing, while the trash cannot be made; a deleted trash is made again', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a', 'b.txt': 'b' });
  rmSync(TRASH, { recursive: true, force: true });
  writeFileSync(TRASH, 'in the way');
  expect([await dav.put('/a.txt', 'new'), await dav.status('DELETE', '/b.txt')]).toEqual([507, 507]);
  expect(dav.snapshot()).toEqual({ 'a.txt': 'a', 'b.txt': 'b' });
  for (const change of [() => dav.put('/a.txt', 'new'), () => dav.status('DELETE', '/b.txt')]) {
    rmSync(TRASH, { recursive: true });
    expect([await change(), readdirSync(TRASH).length]).toEqual([204, 1]);
  }
});

test('a file is kept although an overwrite of the same size has just failed', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'mine', 'b.txt': 'same' });
  const { copy } = backend();
  const failing = vi
    .spyOn(backend(), 'copy')
    .mockImplementation((from, to, options) =>
      to[0] === '.ocm-trash' ? Promise.reject(unavailable('it is down')) : copy(from, to, options),
    );
  expect(await dav.transfer('COPY', '/b.txt', '/a.txt')).toBe(503);
  failing.mockRestore();
  expect(await dav.put('/a.txt', 'evil')).toBe(204);
  expect(await contents(dav)).toEqual(['mine']);
});

test('a file that is moved to a free name during an upload to that name is kept, however quick both are', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'mine' });
  await dav.put('/probed.txt', '');
  const { write } = backend();
  vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  vi.spyOn(backend(), 'write').mockImplementationOnce(async (...upload) => {
    await dav.transfer('MOVE', '/a.txt', '/b.txt');
    return write(...upload);
  });
  expect(await dav.put('/b.txt', 'evil')).toBe(204);
  expect(await contents(dav)).toEqual(['mine']);
});

test('no item is forgotten while its disk is unmounted', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  await dav.status('DELETE', '/a.txt');
  const [{ id }] = await dav.trash();
  const home = join(sidecar.files, 'alice');
  const post = async (path, body) => (await call(sidecar, sidecar.operator, 'POST', `${path}?user=alice`, body)).status;
  renameSync(home, `${home}-disk`);
  expect([await post('/trash/purge', { ids: [id] }), await post(`/trash/${id}/restore`, {})]).toEqual([503, 503]);

  mkdirSync(home, { recursive: true });
  expect(await post(`/trash/${id}/restore`, {})).toBe(404);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 31 * DAY_MS });
  await cleanUpTrash(sidecar.app);
  vi.useRealTimers();
  rmSync(home, { recursive: true });
  renameSync(`${home}-disk`, home);
  expect(await contents(dav)).toEqual(['a']);
});

test('a restore makes missing folders, goes elsewhere when asked, and takes no reserved name', async () => {
  const dav = await sharedFolder(site, { 'x/y/a.txt': 'a', 'b.txt': 'b' });
  for (const path of ['/x/y/a.txt', '/x', '/b.txt']) await dav.status('DELETE', path);
  const [b, , a] = await dav.trash();
  await dav.api('POST', `/trash/${a.id}/restore`, {});
  for (const to of ['/', '/.htaccess', `/.ocm-trash/${a.id}`, '/../rita/b']) {
    expect([400, 403]).toContain(
      (await call(sidecar, basic('alice'), 'POST', `/trash/${b.id}/restore`, { to })).status,
    );
  }
  await dav.api('POST', `/trash/${b.id}/restore`, { to: `/${dav.name}/c.txt` });
  expect(dav.snapshot()).toEqual({ 'c.txt': 'b', x: '(folder)', 'x/y': '(folder)', 'x/y/a.txt': 'a' });
  expect((await call(sidecar, basic('alice'), 'POST', `/trash/${b.id}/restore`, {})).status).toBe(404);
});

test("a project folder's trash is its members', and /ocm/files/ fills it but the store's own paths do not", async () => {
  const headers = { authorization: basic('alice') };
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  expect((await send(sidecar.port, 'DELETE', `/dav/alice/${dav.name}/a.txt`, headers)).status).toBe(204);
  expect((await send(sidecar.port, 'DELETE', '/ocm/files/spaces/lab/a.txt', headers)).status).toBe(204);
  expect(await dav.trash()).toEqual([]);
  const [item] = await must(sidecar, basic('alice'), 'GET', '/trash?space=lab');
  expect(item).toMatchObject({ path: '/a.txt', by: 'alice' });
  const asReader = (...request) => call(sidecar, basic('rita'), ...request);
  expect((await asReader('GET', '/trash?space=lab')).status).toBe(403);
  expect((await asReader('POST', '/trash/purge', { ids: [item.id] })).status).toBe(403);
  expect(await must(sidecar, basic('alice'), 'POST', '/trash/purge', { ids: 'all', space: 'lab' })).toEqual({
    purged: 1,
  });
  expect(readdirSync(join(sidecar.files, 'projects/lab/.ocm-trash'))).toEqual([]);
});

test("the pages list a file's versions, show and hand out each, and restore it", async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'the old text' });
  await dav.put('/a.txt', 'the new text');
  const [{ id, by }] = await dav.trash();
  const browser = await signedIn(sidecar, 'alice');
  expect((await browser.open(`trash?path=/${dav.name}/a.txt`)).text).toContain(`Overwritten by ${by}`);
  expect((await browser.open(`trash/${id}`)).text).toContain('the old text');
  expect((await browser.open(`trash/${id}/download`)).html).toBe('the old text');
  expect((await browser.upload(`trash/${id}/upload?overwrite=true`, 'forged')).status).toBe(403);
  expect((await (await signedIn(sidecar, 'rita')).open(`trash/${id}/download`)).status).toBe(404);
  await browser.submit(`trash/${id}/restore`);
  expect([dav.snapshot()['a.txt'], await contents(dav)]).toEqual(['the old text', ['the new text']]);
});

test('with the trash off nothing new is kept, and what it holds stays', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a', 'b.txt': 'b' });
  await dav.status('DELETE', '/a.txt');
  await sidecar.restart({ trash: { days: 0 } });
  await dav.status('DELETE', '/b.txt');
  await cleanUpTrash(sidecar.app);
  expect([await contents(dav), existsSync(dav.onDisk('b.txt'))]).toEqual([['a'], false]);
});
