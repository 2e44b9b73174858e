import { once } from 'node:events';
import { existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { checkRunning } from '../../src/cli/checks/public-url.ts';
import { signedIn } from '../support/page-client.ts';
import { openRaw, sendRaw } from '../support/raw-request.ts';
import { basic, writeFiles } from '../support/site.ts';
import { about, eventually, secretIn, startPeerOf, startSite } from './fixture.ts';

const site = await startSite({ spaces: { lab: { path: '/lab', members: ['alice', 'bob'], readers: ['carol'] } } });
const peer = await startPeerOf(site);
const disk = (path) => join(site.files, 'alice', path);
const put = (files) =>
  writeFiles(site.files, Object.fromEntries(Object.entries(files).map(([path, text]) => [`alice/${path}`, text])));
let recipients = 0;

afterEach(() => vi.restoreAllMocks());

async function api(user, method, path, body = undefined) {
  const headers = {
    authorization: user ? basic(user) : site.operator,
    ...(body && { 'content-type': 'application/json' }),
  };
  const reply = await sendRaw(site.url, method, `/ocm/api/v1${path}`, headers, body && JSON.stringify(body));
  return { status: reply.status, json: JSON.parse(reply.text) };
}

async function owner(method, path, to = undefined, body = undefined) {
  const destination = to && { destination: encodeURI(`${site.url}/dav/alice/${to}`) };
  const headers = { authorization: basic('alice'), ...destination };
  expect((await sendRaw(site.url, method, encodeURI(`/dav/alice/${path}`), headers, body)).status).toBeLessThan(205);
}

async function share(path, options = {}, user = 'alice') {
  const { json } = await api(user, 'POST', '/shares', { path, shareWith: `r${++recipients}@${peer.host}`, ...options });
  const authorization = await peer.bearer(json.id);
  const ask = (method, below = '', headers = {}, body = undefined) =>
    sendRaw(site.url, method, `/ocm/dav/${below}`, { authorization, ...headers }, body);
  return {
    id: json.id,
    ask,
    /** The content, or else the status. */
    read: (below = '') => ask('GET', below).then(({ status, text }) => (status === 200 ? text : status)),
    seen: async () => (await api(undefined, 'GET', `/shares/${json.id}`)).json,
  };
}

/** Puts the clock of the background work past the time that an editor has to save. */
function passSaveTime() {
  const { clock } = site.app.jobs;
  const now = clock.now.bind(clock);
  vi.spyOn(clock, 'now').mockImplementation(() => now() + 15_500);
}

describe('a share follows', () => {
  test('its folder and each folder above, and a new folder of the old name is not handed out', async () => {
    put({ 'top/plans/a.txt': 'shared', 'top/plans/deep/b.txt': 'deep' });
    const [folder, file] = [await share('top/plans'), await share('top/plans/deep/b.txt')];
    await owner('MOVE', 'top/plans', 'top/Pläne');
    await owner('MOVE', 'top', 'archive');
    put({ 'top/plans/a.txt': 'private', 'top/plans/deep/b.txt': 'private' });
    expect([await folder.read('a.txt'), await file.read()]).toEqual(['shared', 'deep']);
    expect(await folder.seen()).toMatchObject({ path: '/archive/Pläne', name: 'plans', held: false });
  });

  test('with no request failing meanwhile', async () => {
    put({ 'busy0/a.txt': 'shared' });
    const folder = await share('busy0');
    const seen = new Set();
    let moving = true;
    const reading = (async () => {
      while (moving) seen.add(await folder.read('a.txt'));
    })();
    for (let step = 0; step < 10; step++) await owner('MOVE', `busy${step}`, `busy${step + 1}`);
    moving = false;
    await reading;
    expect([...seen]).toEqual(['shared']);
    expect([await folder.read('a.txt'), (await folder.seen()).held]).toEqual(['shared', false]);
  });

  test('also in a listing that was admitted before, and whose body comes after a new folder has the name', async () => {
    put({ 'slow/shared.txt': '' });
    const folder = await share('slow');
    const body = '<propfind xmlns="DAV:"><allprop/></propfind>';
    const headers = { authorization: await peer.bearer(folder.id), depth: '1', 'content-length': body.length };
    const listing = openRaw(site.url, 'PROPFIND', '/ocm/dav/', { ...headers, expect: '100-continue' });
    await once(listing, 'continue');
    await owner('MOVE', 'slow', 'slower');
    put({ 'slow/private.txt': '' });
    const [reply] = await once(listing.end(body), 'response');
    expect(String(Buffer.concat(await reply.toArray())).match(/\w+(?=\.txt<\/\w+:href)/g)).toEqual(['shared']);
  });

  test.each(['.Trash-1000/files', '.Trashes/501', '$RECYCLE.BIN/S-1', '.local/share/Trash/files'])(
    'nothing into %s',
    async (trash) => {
      put({ 'binned/a.txt': 'shared', [`${trash}/`]: '' });
      const folder = await share('binned');
      await owner('MOVE', 'binned', `${trash}/binned`);
      expect(await folder.read('a.txt')).toBe(401);
    },
  );

  test("a recipient's move, which cannot put another folder behind it", async () => {
    put({ 'outer/open/a.txt': 'open', 'outer/secret/a.txt': 'secret' });
    const [outer, inner] = [await share('outer', { write: true }), await share('outer/open')];
    const move = async (from, to) => (await outer.ask('MOVE', from, { destination: `/ocm/dav/${to}` })).status;
    expect([await move('open', 'moved'), await move('secret', 'open')]).toEqual([201, 201]);
    expect(await inner.read('a.txt')).toBe('open');
    expect([await move('open', 'moved'), await inner.read('a.txt')]).toEqual([204, 401]);
  });
});

describe('a shared file', () => {
  test('outlasts a save by Office, and one by KeePass', async () => {
    put({ 'doc/a.docx': 'one' });
    const file = await share('doc/a.docx');
    await owner('PUT', 'doc/new.tmp', undefined, 'two');
    await owner('MOVE', 'doc/a.docx', 'doc/old.tmp');
    expect(await file.read()).toBe(503);
    await owner('MOVE', 'doc/new.tmp', 'doc/a.docx');
    await owner('DELETE', 'doc/old.tmp');
    expect(await file.read()).toBe('two');

    await owner('PUT', 'doc/a.tmp', undefined, 'three');
    await owner('DELETE', 'doc/a.docx');
    expect(await file.read()).toBe(503);
    await owner('MOVE', 'doc/a.tmp', 'doc/a.docx');
    passSaveTime();
    expect([await file.read(), (await file.seen()).path]).toEqual(['three', '/doc/a.docx']);
  });

  test('that nothing replaces in time follows its move, ends with its deletion, or is held', async () => {
    put({ 'late/moved': 'shared', 'late/deleted': 'shared', 'late/lost': 'shared' });
    const [moved, deleted, lost] = [await share('late/moved'), await share('late/deleted'), await share('late/lost')];
    await owner('MOVE', 'late/moved', 'late/renamed');
    await owner('DELETE', 'late/deleted');
    rmSync(disk('late/lost'));
    expect(await lost.read()).toBe(503);
    passSaveTime();
    await eventually(async () =>
      expect([(await deleted.seen()).state, (await lost.seen()).heldFor]).toEqual(['revoked', 'missing']),
    );
    await eventually(async () => expect(await moved.read()).toBe('shared'));
    for (const name of ['moved', 'deleted', 'lost']) await owner('PUT', `late/${name}`, undefined, 'private');
    expect([await moved.read(), await deleted.read(), await lost.read()]).toEqual(['shared', 401, 503]);
    const [running] = await checkRunning(site.app.settings.current);
    expect(running).toMatchObject({ status: 'warning', message: 'Some sent shares are on hold, and do not open.' });
  });

  test('is not shared on once a folder has its name', async () => {
    put({ 'swapped.txt': 'shared' });
    const file = await share('swapped.txt', { reshare: true });
    rmSync(disk('swapped.txt'));
    put({ 'swapped.txt/private.txt': 'private' });
    const fields = { sharedSecret: secretIn(peer.got(file.id)), shareWith: `third@${peer.host}` };
    const reply = await peer.notify({ ...about('REQUEST_RESHARE', file.id, fields), resourceType: 'file' });
    expect([reply.status, (await file.seen()).heldFor]).toEqual([403, 'missing']);
    expect(peer.received('/shares').filter(({ json }) => json.shareWith.startsWith('third'))).toEqual([]);
  });
});

describe('a folder that goes missing', () => {
  test.each([
    ['a request', async (folder) => expect(await folder.read('a.txt')).toBe(503)],
    ['the making of a new one', () => owner('MKCOL', 'gone')],
  ])('holds its share once %s finds that out, until its owner confirms it', async (_, notice) => {
    put({ 'gone/a.txt': 'shared' });
    const [folder, other] = [await share('gone'), await share('gone')];
    rmSync(disk('gone'), { recursive: true });
    await notice(folder);
    put({ 'gone/a.txt': 'new' });
    await site.restart();
    await api(undefined, 'POST', '/shares/confirm', { ids: 'all' });
    expect([await folder.read('a.txt'), await other.read('a.txt')]).toEqual([503, 503]);
    expect((await api('alice', 'GET', '/shares?held=true')).json.map(({ id }) => id)).toContain(folder.id);
    expect((await api('alice', 'POST', `/shares/${folder.id}/confirm`)).json.held).toBe(false);
    expect(await folder.read('a.txt')).toBe('new');
  });

  test('with its whole home holds nothing', async () => {
    put({ 'mounted/a.txt': 'shared' });
    const folder = await share('mounted');
    renameSync(disk(''), join(site.files, 'away'));
    const status = await folder.read('a.txt');
    rmSync(disk(''), { recursive: true, force: true });
    renameSync(join(site.files, 'away'), join(site.files, 'alice'));
    expect([status, await folder.read('a.txt')]).toEqual([503, 'shared']);
  });

  test('is found again through the pages', async () => {
    put({ 'thesis/a.txt': 'shared', 'done/2030/': '', 'a-file': '' });
    const folder = await share('thesis');
    renameSync(disk('thesis'), disk('done/2030/thesis'));
    await folder.read('a.txt');
    const alice = await signedIn(site, 'alice');
    expect((await alice.open('sent')).html).toContain(`/sent/${folder.id}/confirm`);
    expect((await alice.submit(`sent/${folder.id}/confirm`)).text).toContain('There is nothing at /thesis.');
    expect((await alice.open(`sent/${folder.id}/path`)).value('suggested')).toBe('/done/2030/thesis');
    for (const [path, status] of [
      ['', 400],
      ['/a-file', 409],
      ['/../bob', 400],
      ['/.ocm-trash', 404],
    ])
      expect((await alice.submit(`sent/${folder.id}/path`, { path })).status, path).toBe(status);
    await alice.submit(`sent/${folder.id}/path`, { suggested: '/done/2030/thesis' });
    expect(await folder.read('a.txt')).toBe('shared');
  });
});

describe('the pages', () => {
  test('change only what was changed in the form', async () => {
    put({ 'form/': '' });
    const { id, seen } = await share('form', { write: true, reshare: true });
    const alice = await signedIn(site, 'alice');
    const { value } = await alice.open(`sent/${id}/change`);
    await api('alice', 'PATCH', `/shares/${id}`, { write: false, reshare: false });
    const shown = { shownAccess: value('shownAccess'), shownReshare: value('shownReshare') };
    await alice.submit(`sent/${id}/change`, { ...shown, access: 'edit', reshare: 'on', expires: '2099-01-01' });
    expect(await seen()).toMatchObject({ write: false, reshare: false, expiresAt: '2099-01-01T23:59:59.000Z' });
  });

  test('share with several at once, say who is left, and list them under one name', async () => {
    put({ 'Seminar/': '' });
    const alice = await signedIn(site, 'alice');
    const form = { recipient: `ann@${peer.host}, nobody; ben@${peer.host}`, webdav: 'on', description: 'Hello' };
    const partly = await alice.submit('share?path=/Seminar', form);
    expect([partly.status, partly.value('recipient')]).toEqual([expect.toBeOneOf([400, 404]), 'nobody']);
    expect(partly.text).toContain(`Shared “Seminar” with ann@${peer.host} and ben@${peer.host}.`);
    const again = await alice.submit('share?path=/Seminar', { ...form, recipient: `ann@${peer.host}` });
    expect(again.text).toContain(`is already shared with ann@${peer.host}, so your message was not sent.`);
    expect([again.html.match(/>Seminar<\/a>/g).length, again.text]).toEqual([
      1,
      expect.stringContaining('Shared 2 times'),
    ]);
  });
});

describe('in a project folder', () => {
  writeFiles(site.files, { 'lab/data/a.txt': 'results' });

  test('members manage each share, a reader shares only to read, and an outsider not at all', async () => {
    const wanted = { space: 'lab', path: 'data', shareWith: peer.bob };
    expect((await api('carol', 'POST', '/shares', { ...wanted, write: true })).status).toBe(403);
    expect((await api('alice', 'POST', '/shares', { ...wanted, space: 'other' })).status).toBe(404);
    const [byReader, byMember] = [
      await share('data', { space: 'lab' }, 'carol'),
      await share('data', { space: 'lab' }),
    ];
    expect([await byReader.read('a.txt'), (await byReader.seen()).space]).toEqual(['results', 'lab']);
    const listed = async (user) => (await api(user, 'GET', '/shares')).json.map(({ id }) => id).sort();
    expect([await listed('bob'), await listed('carol')]).toEqual([[byReader.id, byMember.id].sort(), [byReader.id]]);
    expect((await api('bob', 'PATCH', `/shares/${byReader.id}`, { write: true })).status).toBe(403);
    expect((await api('carol', 'DELETE', `/shares/${byMember.id}`)).status).toBe(404);
    expect((await api('bob', 'DELETE', `/shares/${byMember.id}`)).json.state).toBe('revoked');
  });

  test("a member whose files are read-only opens nothing for writing through a colleague's share", async () => {
    const [reading, writing] = [
      await share('data', { space: 'lab' }),
      await share('data', { space: 'lab', write: true }),
    ];
    const change = async ({ id }, body) => (await api('bob', 'PATCH', `/shares/${id}`, body)).status;
    site.reload({ users: { bob: { readOnly: true } } });
    const statuses = [
      await change(reading, { write: true }),
      await change(writing, { path: '/' }),
      await change(writing, { path: '/', write: false }),
    ];
    site.reload({ users: { bob: { readOnly: false } } });
    for (const { id } of [reading, writing]) await api('alice', 'DELETE', `/shares/${id}`);
    expect(statuses).toEqual([403, 403, 200]);
  });

  test('rights that were meant for a mistyped path are not given on the old one', async () => {
    const folder = await share('data', { space: 'lab' });
    expect((await api('alice', 'PATCH', `/shares/${folder.id}`, { path: 'typo', write: true })).status).toBe(404);
    expect((await folder.seen()).write).toBe(false);
    await api('alice', 'DELETE', `/shares/${folder.id}`);
  });

  test("a leaver's share is held until a member takes it over", async () => {
    const folder = await share('data', { space: 'lab', write: true });
    site.reload({ spaces: { lab: { members: ['bob'], readers: ['alice'] } } });
    expect((await folder.ask('PUT', 'b.txt', {}, 'x')).status).toBe(403);
    site.reload({ spaces: { lab: { readers: [] } } });
    expect(await folder.read('a.txt')).toBe(503);
    const bob = await signedIn(site, 'bob');
    await eventually(async () => expect((await bob.open('sent')).text).toContain('has left the project'));
    expect((await api('alice', 'POST', `/shares/${folder.id}/confirm`)).status).toBe(404);
    expect((await api('alice', 'PATCH', `/shares/${folder.id}`, { path: '/' })).status).toBe(404);
    await bob.submit(`sent/${folder.id}/confirm`);
    expect([(await folder.ask('PUT', 'b.txt', {}, 'x')).status, (await folder.seen()).user]).toEqual([201, 'bob']);
  });
});

test("a leaver's shares and folders pass to a colleague, and outlast the leaver's removal", async () => {
  writeFiles(site.files, {
    'carol/work/run/a.txt': 'run',
    'carol/note.txt': 'note',
    'carol/diary.txt': '',
    'bob/From carol/': '',
  });
  const shares = [];
  for (const path of ['work/run', 'work/run/a.txt', 'note.txt']) shares.push(await share(path, {}, 'carol'));
  const { json } = await api(undefined, 'POST', '/users/carol/transfer', { to: 'bob' });
  expect(json.moved.map(({ to }) => to).sort()).toEqual(['/From carol (2)/note.txt', '/From carol (2)/work/run']);
  expect(readFileSync(join(site.files, 'bob/From carol (2)/work/run/a.txt'), 'utf8')).toBe('run');
  expect(['work/run', 'diary.txt'].map((path) => existsSync(join(site.files, 'carol', path)))).toEqual([false, true]);

  expect((await api(undefined, 'DELETE', '/users/carol')).json.peers).toEqual([]);
  rmSync(join(site.files, 'carol'), { recursive: true });
  expect([await shares[0].read('a.txt'), await shares[1].read(), await shares[2].read()]).toEqual([
    'run',
    'run',
    'note',
  ]);
  await api('bob', 'PATCH', `/shares/${shares[0].id}`, { write: true });
  expect((await shares[0].ask('PUT', 'b.txt', {}, 'x')).status).toBe(201);
  await site.drained();
  expect(peer.told('USER_REMOVED')).toEqual([]);
});
