import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { call } from '../../http/api/client.ts';
import { signedIn } from '../../support/page-client.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { LOCKINFO, send, share } from '../../webdav/sent/recipient.ts';
import { now, sharedFolder, undoContract } from './contract.ts';

const sidecar = await startSidecar({ users: ['alice', 'leaver'], files: { 'leaver/work/a.txt': 'a' } });
const site = { sidecar, directory: sidecar.files, write: (files) => writeFiles(sidecar.files, files) };
const asOwner = (method, path, headers = {}, body = undefined) =>
  send(sidecar.port, method, `/dav/alice/${path}`, { authorization: basic('alice'), ...headers }, body);

undoContract(() => site);

test('any series of changes is rolled back whole; undoing that brings them back, and so on', async () => {
  const path = fc.constantFrom('/a', '/b', '/c', '/d', '/d/a', '/d/e', '/d/e/a', '/c/a', '/c/e');
  const change = fc.tuple(fc.constantFrom('PUT', 'PUT', 'MOVE', 'MOVE', 'COPY', 'DELETE', 'MKCOL'), path, path);
  const property = fc.asyncProperty(fc.array(change, { minLength: 6, maxLength: 16 }), async (changes) => {
    const dav = await sharedFolder(site, { a: 'one', b: 'two', 'd/a': 'three', 'd/e/a': 'four' });
    const [before, since] = [dav.snapshot(), await now()];
    for (const [index, [method, from, to]] of changes.entries()) {
      if (method === 'MOVE' || method === 'COPY') await dav.transfer(method, from, to);
      else await dav.status(method, from, {}, method === 'PUT' ? `change ${index}` : undefined);
    }
    const after = dav.snapshot();
    const plan = await dav.plan(since);
    expect([plan.filter((step) => step.startsWith('leave')), dav.snapshot()]).toEqual([[], after]);
    if (plan.length === 0) return void expect(after).toEqual(before);
    for (const [to, expected] of [
      [since, before],
      ['undo', after],
      [since, before],
    ]) {
      await dav.rollBack(to);
      expect(dav.snapshot()).toEqual(expected);
    }
  });
  await fc.assert(property, {
    numRuns: Number(process.env.OCM_SIDECAR_TEST_SEEDS ?? 12),
    seed: 20261224,
    endOnFailure: true,
  });
}, 600_000);

test('what others have changed since is listed and left, also where size and time look the same', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'aaa', 'b.txt': 'bbb', 'c.txt': 'ccc', 'd.txt': 'ddd' });
  const other = await share(sidecar, dav.name);
  const since = await now();
  for (const name of ['a', 'b', 'c']) await dav.put(`/${name}.txt`, 'bad');
  await dav.transfer('MOVE', '/c.txt', '/c.locked');
  await dav.status('DELETE', '/d.txt');
  await dav.status('MKCOL', '/new');
  await asOwner('PUT', `${dav.name}/a.txt`, {}, 'own');
  await asOwner('PUT', `${dav.name}/c.locked`, {}, 'own');
  await other.status('DELETE', '/b.txt');
  await other.put('/d.txt', 'new');
  await other.put('/new/x.txt', 'x');

  expect((await dav.plan(since)).sort()).toEqual([
    ...['/a.txt', '/b.txt', '/c.locked', '/d.txt', '/new'].map((path) => `leave ${path}`),
    'restore /c.txt',
  ]);
  await dav.rollBack(since);
  expect(dav.snapshot()).toEqual({
    'a.txt': 'own',
    'c.locked': 'own',
    'c.txt': 'ccc',
    'd.txt': 'new',
    new: '(folder)',
    'new/x.txt': 'x',
  });
});

/** A shared folder, and a reshare of it. */
async function withReshare(files) {
  const dav = await sharedFolder(site, files);
  const third = await share(sidecar, dav.name);
  await sidecar.app.db.sql.updateTable('sentShares').set({ parentId: dav.id }).where('id', '=', third.id).execute();
  return [dav, third];
}

test('what was done through a reshare is taken back with the original, and shows in its activity', async () => {
  const [dav, third] = await withReshare({ 'a.txt': 'a', 'b.txt': 'b', 'c.txt': 'c', 'd.txt': 'd', 'own.txt': 'o' });
  const [before, since] = [dav.snapshot(), await now()];
  for (const [round, who] of [dav, third, dav, third].entries()) await who.put('/a.txt', `round ${round}`);
  await dav.transfer('MOVE', '/b.txt', '/b.locked');
  await third.put('/b.locked', 'bad');
  await third.status('DELETE', '/c.txt');
  await third.transfer('MOVE', '/d.txt', '/d.locked');
  await dav.put('/d.locked', 'bad');
  await dav.put('/own.txt', 'bad');
  writeFileSync(dav.onDisk('own.txt'), "the owner's");
  await third.put('/own.txt', 'bad');
  await third.put('/ransom.txt', '!');
  const after = dav.snapshot();
  const { shareWith: by } = await dav.api('GET', `/shares/${third.id}`);
  expect((await dav.api('GET', `/shares/${dav.id}/activity`))[0]).toMatchObject({ path: '/ransom.txt', by });

  await dav.api('DELETE', `/shares/${third.id}`);
  await dav.rollBack(since);
  expect(dav.snapshot()).toEqual({ ...before, 'own.txt': "the owner's" });
  await dav.rollBack('undo');
  expect(dav.snapshot()).toEqual(after);
});

test("a reshare's own rollback leaves what the first recipient did", async () => {
  const [dav, third] = await withReshare({ 'a.txt': 'a' });
  const to = await now();
  for (const [round, who] of [third, dav, third].entries()) await who.put('/a.txt', `round ${round}`);
  await dav.put('/good.txt', 'good');
  const rollback = `/shares/${third.id}/rollback`;
  await dav.api('POST', rollback, { to });
  await vi.waitUntil(async () => (await dav.api('GET', rollback)).state === 'done', 20_000);
  expect(dav.snapshot()).toEqual({ 'a.txt': 'round 1', 'good.txt': 'good' });
});

test("the owner's edit between two overwrites in one hour is kept, and comes back", async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'first' });
  const since = await now();
  await dav.put('/a.txt', 'theirs');
  writeFileSync(dav.onDisk('a.txt'), "the owner's");
  await dav.put('/a.txt', 'theirs again');
  await dav.rollBack(since);
  expect(dav.snapshot()).toEqual({ 'a.txt': "the owner's" });
});

test('only changes since the time are taken back, also after the folder was renamed and the share revoked', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  await dav.put('/good.txt', 'good');
  const since = await now();
  await dav.status('DELETE', '/a.txt');
  await asOwner('MOVE', dav.name, { destination: `${sidecar.url}/dav/alice/${dav.name}-renamed` });
  await dav.api('DELETE', `/shares/${dav.id}`);
  await dav.rollBack(since);
  await asOwner('MOVE', `${dav.name}-renamed`, { destination: `${sidecar.url}/dav/alice/${dav.name}` });
  expect(dav.snapshot()).toEqual({ 'a.txt': 'a', 'good.txt': 'good' });
});

test('a rollback waits for a lock, refuses a second one meanwhile, and goes on after a restart', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a', 'b.txt': 'b' });
  const [before, to] = [dav.snapshot(), await now()];
  for (const name of ['/a.txt', '/b.txt']) await dav.put(name, 'bad');
  const token = (await dav.ask('LOCK', '/a.txt', {}, LOCKINFO)).headers['lock-token'];
  const path = `/shares/${dav.id}/rollback`;
  await dav.api('POST', path, { to });
  await vi.waitFor(
    async () => expect(await dav.api('GET', path)).toMatchObject({ state: 'waiting', stepsDone: 1 }),
    20_000,
  );
  expect((await call(sidecar, sidecar.operator, 'POST', path, { to })).status).toBe(409);
  await sidecar.restart();
  await dav.status('UNLOCK', '/a.txt', { 'lock-token': token });
  await dav.finished();
  expect(dav.snapshot()).toEqual(before);
});

test('what the holder of a lock saves while a rollback waits for it is left', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  const other = await share(sidecar, dav.name);
  const to = await now();
  await dav.put('/a.txt', 'bad');
  const token = (await other.ask('LOCK', '/a.txt', {}, LOCKINFO)).headers['lock-token'];
  const path = `/shares/${dav.id}/rollback`;
  await dav.api('POST', path, { to });
  await vi.waitUntil(async () => (await dav.api('GET', path)).state === 'waiting', 20_000);
  expect(await other.status('PUT', '/a.txt', { if: `(${token})` }, 'mended')).toBe(204);
  await other.status('UNLOCK', '/a.txt', { 'lock-token': token });
  await dav.finished();
  expect([dav.snapshot(), await dav.api('GET', `${path}/steps`)]).toMatchObject([
    { 'a.txt': 'mended' },
    [{ action: 'leave' }],
  ]);
});

test('a rollback waits while its folder is out of reach, and loses no step', async () => {
  const dav = await sharedFolder(site, {});
  const to = await now();
  await dav.put('/ransom.txt', '!');
  const { backend } = sidecar.app.store.spaces.open('home:alice', 'alice');
  const { move } = backend;
  vi.spyOn(backend, 'move').mockImplementationOnce((...step) => {
    renameSync(dav.onDisk(), `${dav.onDisk()}-away`);
    return move(...step);
  });
  const path = `/shares/${dav.id}/rollback`;
  await dav.api('POST', path, { to });
  await vi.waitUntil(async () => (await dav.api('GET', path)).state !== 'running', 20_000);
  renameSync(`${dav.onDisk()}-away`, dav.onDisk());
  await dav.finished();
  expect(dav.snapshot()).toEqual({});
});

test("a plan does not promise what lies in a leaver's trash", async () => {
  const dav = await share(sidecar, 'work', { user: 'leaver' });
  const to = await now();
  await dav.status('DELETE', '/a.txt');
  await sidecar.app.sharing.sent.transfer('leaver', 'alice');
  const plan = await sidecar.app.undo.plan(await sidecar.app.sharing.sent.get(dav.id, 'alice'), Date.parse(to));
  expect(plan).toMatchObject([{ action: 'leave', reason: expect.stringContaining('another home') }]);
});

test("a transfer changes no read-only home: the heir's is refused, and the leaver's is only copied", async () => {
  site.write({ 'leaver/frozen/a.txt': 'a' });
  const dav = await share(sidecar, 'frozen', { user: 'leaver' });
  const transfer = () => sidecar.app.sharing.sent.transfer('leaver', 'alice');
  sidecar.reload({ users: { alice: { readOnly: true } } });
  await expect(transfer()).rejects.toMatchObject({ status: 403, code: 'read_only' });
  sidecar.reload({ users: { alice: { readOnly: false }, leaver: { readOnly: true } } });
  const running = transfer();
  await expect(transfer()).rejects.toMatchObject({ code: 'transfer_running' });
  const [{ to }] = (await running).moved;
  expect(await dav.put('/a.txt', 'new')).toBe(204);
  const contentOf = (path) => readFileSync(`${sidecar.files}/${path}/a.txt`, 'utf8');
  expect([contentOf('leaver/frozen'), contentOf(`alice${to}`)]).toEqual(['a', 'new']);
});

test('a purged version is named as lost, and a missing root is refused', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  const to = await now();
  await dav.put('/a.txt', 'bad');
  await dav.api('POST', '/trash/purge', { ids: (await dav.trash()).map(({ id }) => id) });
  expect(await dav.plan(to)).toEqual(['leave /a.txt']);
  rmSync(dav.onDisk(), { recursive: true });
  await expect(dav.plan(to)).rejects.toThrow(/no longer there/);
});

test('the activity names the recipient, newest first, with its reads summed up', async () => {
  const dav = await sharedFolder(site, { 'sub/a.txt': 'a', 'sub/b.txt': 'b' });
  await dav.status('MKCOL', '/new');
  await dav.put('/new/c.txt', 'c');
  await dav.transfer('MOVE', '/new/c.txt', '/d.txt');
  await dav.status('DELETE', '/new');
  for (let round = 0; round < 20; round++) await dav.read(round % 2 ? '/sub/a.txt' : '/sub/b.txt');
  await asOwner('PUT', `${dav.name}/d.txt`, {}, 'own');
  const { shareWith: by } = await dav.api('GET', `/shares/${dav.id}`);
  expect(await dav.api('GET', `/shares/${dav.id}/activity`)).toMatchObject([
    { action: 'read', path: '/sub', count: 20, by },
    { action: 'removed', path: '/new', by },
    { action: 'moved', path: '/d.txt', from: '/new/c.txt', by },
    { action: 'wrote', path: '/new/c.txt', by },
    { action: 'made', path: '/new', by },
  ]);
  expect(sidecar.logs.findLast((line) => line.share === dav.id && line.method === 'DELETE' && line.actor).actor).toBe(
    by,
  );
});

test('the pages show the activity, then the plan, and roll back', async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  await dav.put('/a.txt', 'bad');
  await dav.put('/%3Cb%3E.txt', 'new');
  const browser = await signedIn(sidecar, 'alice');
  const activity = await browser.open(`sent/${dav.id}/activity`);
  expect([activity.text, activity.html]).toEqual([
    expect.stringContaining('Saved <b>.txt'),
    expect.not.stringContaining('<b>'),
  ]);
  const plan = await browser.open(/href="([^"]+)">Roll back the last hour/.exec(activity.html)[1]);
  expect(plan.text).toMatch(/Move to the trash ?<b>.txt.*Bring back ?a.txt/);
  expect(dav.snapshot()['a.txt']).toBe('bad');
  await browser.submit(`sent/${dav.id}/rollback`, { to: plan.value('to') });
  await dav.finished();
  expect(dav.snapshot()).toEqual({ 'a.txt': 'a' });
  expect((await browser.open(`sent/${dav.id}/activity`)).text).toContain('Undo this rollback');
});

test("a copy job's new file is left alone, also where a recipient's file of that size and time has been", async () => {
  const dav = await sharedFolder(site, { 'a.txt': 'a' });
  const since = await now();
  await dav.status('MKCOL', '/new');
  await dav.put('/taken.txt', 'bad');
  rmSync(dav.onDisk('taken.txt'));
  const home = sidecar.app.files.home('alice', { isCopyJob: true });
  for (const path of ['taken.txt', 'new/free.txt']) {
    const content = { body: Readable.from([Buffer.from('own')]), size: 3 };
    await home.write(pathFromText(`${dav.name}/${path}`), content, { modified: 1e12, overwrite: false });
  }
  const { sql } = sidecar.app.db;
  const recorded = sql
    .selectFrom('activity')
    .select('path')
    .where('by', '=', 'alice')
    .where('path', 'like', `/${dav.name}/%`);
  expect(await recorded.execute()).toEqual([{ path: `/${dav.name}/taken.txt` }]);
  await dav.rollBack(since);
  expect(dav.snapshot()).toMatchObject({ 'taken.txt': 'own', 'new/free.txt': 'own' });
});
