import { cpSync, existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { holdLive } from '../../src/db/sharing/sent.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, writeFiles } from '../support/site.ts';
import { about, eventually, secretIn, startPeerOf, startSite } from './fixture.ts';

const site = await startSite();
const peer = await startPeerOf(site);
const disk = (path) => join(site.files, 'alice', path);
const put = (files) => writeFiles(disk(''), files);
const isHeld = async ({ id }) => (await site.sent(id)).heldFor === 'missing';
let recipients = 0;

async function share(path, options = {}) {
  const { id } = await site.share(`r${++recipients}@${peer.host}`, { path, write: true, ...options });
  const authorization = await peer.bearer(id);
  const ask = (method, below, body = undefined) =>
    sendRaw(site.url, method, `/ocm/dav/${below}`, { authorization }, body);
  const read = (below = 'a.txt') => ask('GET', below).then(({ status, text }) => (status === 200 ? text : status));
  return { id, ask, read };
}

function remake(path) {
  rmSync(disk(path), { recursive: true });
  put({ [`${path}/a.txt`]: 'private' });
}

describe('a share is held, even by the very next request, when on the disk', () => {
  test.each([
    ['its folder is deleted and made anew', (top) => remake(`${top}/plans`)],
    ['its folder is renamed', (top) => renameSync(disk(`${top}/plans`), disk(`${top}/old`))],
    ['a folder above is renamed', (top) => renameSync(disk(top), disk(`${top}-old`))],
    ['a folder above is deleted', (top) => rmSync(disk(top), { recursive: true })],
    [
      'a link takes its name',
      (top) => {
        put({ [`${top}/private/`]: '' });
        renameSync(disk(`${top}/plans`), disk(`${top}/old`));
        symlinkSync('private', disk(`${top}/plans`));
      },
    ],
  ])('%s', async (_name, change) => {
    const top = `top${recipients}`;
    put({ [`${top}/plans/a.txt`]: 'shared' });
    const [folder, file] = [await share(`${top}/plans`), await share(`${top}/plans/a.txt`)];
    expect([await folder.read(), await file.read('')]).toEqual(['shared', 'shared']);
    change(top);
    put({ [`${top}/plans/a.txt`]: 'private' });
    // Asked in the same round of the event loop, so that no file event can have been heard.
    const answers = [folder, file].map(({ id }) => site.app.sharing.sent.grant(id));
    for (const answer of await Promise.allSettled(answers)) expect(answer.reason?.code).toBe('share_held');
    expect([await folder.read(), await file.read(''), (await folder.ask('PUT', 'b.txt', 'x')).status]).toEqual([
      503, 503, 503,
    ]);

    await site.app.sharing.sent.confirm(folder.id, 'alice');
    expect([await folder.read(), await isHeld(file)]).toEqual(['private', true]);
  });
});

test('a folder that is replaced while the sidecar is stopped holds its share, with no request', async () => {
  put({ 'stopped/a.txt': 'shared' });
  const folder = await share('stopped');
  await site.stop();
  remake('stopped');
  await site.start();
  await eventually(async () => expect(await isHeld(folder)).toBe(true));
  expect(await folder.read()).toBe(503);
});

describe('a folder that was replaced unnoticed does not become the shared one through', () => {
  const asAlice = (method, path, headers = {}, body = undefined) =>
    sendRaw(site.url, method, `/dav/alice/${path}`, { authorization: basic('alice'), ...headers }, body);
  const move = (from, to) => asAlice('MOVE', from, { destination: `${site.url}/dav/alice/${to}` });

  /** After a restart nothing is watched, and the idle shares are first compared 2 s later. */
  async function shareAndReplace(top, paths) {
    put({ [`${top}/a.txt`]: 'shared', [`${top}/inner/a.txt`]: 'shared' });
    const shares = await Promise.all(paths.map((path) => share(`${top}/${path}`)));
    await site.stop();
    remake(top);
    await site.start();
    return shares;
  }

  test('a move by its owner', async () => {
    const [folder, file, inner] = await shareAndReplace('moved', ['', 'a.txt', 'inner']);
    expect((await move('moved', 'renamed')).status).toBe(201);
    put({ 'renamed/inner/a.txt': 'private' });
    expect([await folder.read(), await file.read(''), await inner.read()]).toEqual([503, 503, 503]);
  });

  test('a change of its case, on a store that ignores case, which other shares follow', async () => {
    put({ 'Intact/a.txt': 'shared' });
    const intact = await share('Intact');
    const [replaced] = await shareAndReplace('Cased', ['']);
    const home = site.app.store.spaces.open('home:alice', 'alice');
    const abilities = { ...(await home.abilities()), ignoresCase: true };
    const probe = vi.spyOn(home, 'abilities').mockResolvedValue(abilities);
    onTestFinished(() => probe.mockRestore());
    expect([(await move('Cased', 'cased')).status, (await move('Intact', 'intact')).status]).toEqual([201, 201]);
    expect(probe).toHaveBeenCalled();
    expect([await replaced.read(), await intact.read()]).toEqual([503, 'shared']);
  });

  test("an editor's save", async () => {
    const [file] = await shareAndReplace('saved', ['a.txt']);
    expect((await move('saved/a.txt', 'saved/a.txt~')).status).toBe(201);
    expect((await asAlice('PUT', 'saved/a.txt', {}, 'private')).status).toBe(201);
    expect(await file.read('')).toBe(503);
  });

  test("a transfer of its owner's shares, which leaves it in her home", async () => {
    const left = join(site.files, 'carol/left');
    writeFiles(left, { 'a.txt': 'shared' });
    const made = await site.share(peer.bob, { user: 'carol', path: 'left' });
    await site.stop();
    rmSync(left, { recursive: true });
    writeFiles(left, { 'a.txt': 'private' });
    await site.start();
    expect(await site.app.sharing.sent.transfer('carol', 'bob')).toMatchObject({ shares: 1, moved: [] });
    expect([await isHeld(made), existsSync(left)]).toEqual([true, true]);
  });
});

test('a reshare does not open a folder that has replaced the original unnoticed', async () => {
  put({ 'original/a.txt': 'shared' });
  const { id } = await share('original', { reshare: true });
  await site.stop();
  remake('original');
  await site.start();
  const request = about('REQUEST_RESHARE', id, {
    sharedSecret: secretIn(peer.got(id)),
    shareWith: `third@${peer.host}`,
  });
  const { status } = await peer.notify(request);
  const reshare = (await site.app.sharing.sent.list({ user: 'alice' })).find(({ parentId }) => parentId === id);
  // On a slow machine the sidecar may have looked by itself first, and then refuses the request.
  if (reshare) await expect(site.app.sharing.sent.grant(reshare.id)).rejects.toMatchObject({ code: 'share_held' });
  else expect(status).toBe(503);
});

test('a share from before the disk was known is tied to the folder that it first opens', async () => {
  put({ 'earlier/a.txt': 'shared' });
  const folder = await share('earlier');
  await site.app.db.sql.updateTable('sentShares').set({ rootIdentity: null }).where('id', '=', folder.id).execute();
  await site.restart();
  expect(await folder.read()).toBe('shared');
  await site.stop();
  remake('earlier');
  await site.start();
  expect(await folder.read()).toBe(503);
});

describe('nothing is held by', () => {
  test("an editor's save on the disk", async () => {
    put({ 'edited/a.txt': 'one' });
    const [folder, file] = [await share('edited'), await share('edited/a.txt')];
    expect(await file.read('')).toBe('one');
    renameSync(disk('edited/a.txt'), disk('edited/a.txt~'));
    put({ 'edited/a.txt': 'two' });
    expect([await file.read(''), await folder.read()]).toEqual(['two', 'two']);
  });

  test("the sidecar's own moves and overwrites, after which the new place is guarded", async () => {
    put({ 'own/a.txt': 'one', 'there/': '', 'elsewhere/a.txt': 'other' });
    const [folder, file] = [await share('own'), await share('own/a.txt')];
    expect((await file.ask('PUT', '', 'two')).status).toBe(204);
    const headers = { authorization: basic('alice'), destination: `${site.url}/dav/alice/there/own` };
    expect((await sendRaw(site.url, 'MOVE', '/dav/alice/own', headers)).status).toBe(201);
    await site.update(file.id, { path: pathFromText('elsewhere/a.txt') });
    expect([await folder.read(), await file.read('')]).toEqual(['two', 'other']);
    for (const path of ['there/own', 'elsewhere']) remake(path);
    expect([await folder.read(), await file.read('')]).toEqual([503, 503]);
  });

  test('a move of the whole store to another disk', async () => {
    put({ 'migrated/a.txt': 'shared' });
    const folder = await share('migrated');
    await site.stop();
    renameSync(site.files, `${site.files}-old`);
    cpSync(`${site.files}-old`, site.files, { recursive: true });
    await site.start();
    expect(await folder.read()).toBe('shared');
    remake('migrated');
    expect(await folder.read()).toBe(503);
  });

  test('such a move while the sidecar runs, though shares answer 503 until it is restarted', async () => {
    put({ 'running/a.txt': 'shared' });
    const folder = await share('running');
    expect(await folder.read()).toBe('shared');
    renameSync(site.files, `${site.files}-older`);
    cpSync(`${site.files}-older`, site.files, { recursive: true });
    expect([await folder.read(), await isHeld(folder)]).toEqual([503, false]);
    await site.restart();
    expect(await folder.read()).toBe('shared');
  });
});

test('a disk that is mounted after the start is compared with what the shares have recorded', async () => {
  put({ 'late/kept/a.txt': 'shared', 'late/remade/a.txt': 'shared' });
  const [kept, remade] = [await share('late/kept'), await share('late/remade')];
  await site.stop();
  remake('late/remade');
  renameSync(site.files, `${site.files}-unmounted`);
  mkdirSync(site.files);
  await site.start();
  rmSync(site.files, { recursive: true });
  expect(await kept.read()).toBe(503);
  renameSync(`${site.files}-unmounted`, site.files);
  expect([await kept.read(), await remade.read()]).toEqual(['shared', 503]);
  remake('late/kept');
  expect(await kept.read()).toBe(503);
});

test('the release after a restore neither opens nor counts a share whose folder was replaced', async () => {
  put({ 'restored/a.txt': 'shared' });
  const folder = await share('restored');
  remake('restored');
  expect(await folder.read()).toBe(503);
  await holdLive(site.app.db.sql);
  expect([await site.app.sharing.sent.release([folder.id]), await folder.read()]).toEqual([0, 503]);
  await site.app.sharing.sent.confirm(folder.id, 'alice');
  expect(await folder.read()).toBe('private');
});
