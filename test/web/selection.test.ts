import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { signedIn } from '../support/page-client.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';
import { unzipped } from '../support/zip.ts';

let site, alice, bob;
let counter = 0;

beforeAll(async () => {
  site = await startSidecar({
    users: ['alice', 'bob', 'eve'],
    files: { 'alice/': '', 'bob/': '', 'eve/': '', '.projects/ice/core.csv': 'depth' },
    config: { spaces: { ice: { path: '/.projects/ice', members: ['alice'], readers: ['bob'] } } },
  });
  [alice, bob] = [await signedIn(site, 'alice'), await signedIn(site, 'bob')];
});

const picks = (...names) =>
  Object.fromEntries(names.map((name, at) => [`pick.${at}`, Buffer.from(name).toString('base64url')]));
const onDisk = (path) => readdirSync(join(site.files, path)).sort();

/** A new folder in Alice's home. */
function folderWith(files) {
  const name = `folder${++counter}`;
  writeFiles(join(site.files, 'alice', name), files);
  return {
    name,
    act: (fields) => alice.submit(`files/selection?path=/${name}`, fields),
    names: () => onDisk(`alice/${name}`),
  };
}

async function download(path, fields) {
  const body = fields && new URLSearchParams({ csrf: alice.csrf, ...fields });
  return fetch(`${site.url}/ocm/ui/${path}`, {
    method: fields ? 'POST' : 'GET',
    body,
    headers: { cookie: alice.cookie() },
  });
}

/** A received share on a peer whose root lists `names`. */
async function receivedFolder(names, onGet) {
  const peer = await startFakePeer({ product: 'plain' });
  peer.on('PROPFIND /*', ({ path, headers }) => {
    const entry = (name, type) =>
      `<response><href>${path.replace(/\/$/, '')}/${encodeURIComponent(name)}</href><propstat><prop><resourcetype>${type}</resourcetype></prop><status>HTTP/1.1 200 OK</status></propstat></response>`;
    const members = headers.depth === '1' ? names.map((name) => entry(name, '')) : [];
    return {
      status: 207,
      body: `<multistatus xmlns="DAV:">${entry('', '<collection/>')}${members.join('')}</multistatus>`,
    };
  });
  peer.on('GET /dav/*', onGet);
  await peer.post(`${site.url}/ocm/shares`, peer.share(`alice@${site.host}`, { name: `Share${++counter}` }));
  const { id, folder } = (await site.app.sharing.inbox.list({ user: 'alice', groups: [] })).find(
    (share) => share.peer === peer.host,
  );
  await alice.submit(`inbox/${id}/accept`);
  return { peer, folder, base: `inbox/${id}/files` };
}

describe('a ZIP', () => {
  test('holds a folder whole: nested, empty and oddly named entries, and nothing hidden', async () => {
    const large = 'ice '.repeat(300_000);
    const { name } = folderWith({
      'a.txt': 'a',
      nothing: '',
      'empty/': '',
      'Größe 100%/日本.txt': large,
      '.ocm-upload-x': 'half',
    });
    const reply = await download(`files/download?path=/${name}`);
    expect(Object.fromEntries(reply.headers)).toMatchObject({
      'content-type': 'application/zip',
      'content-disposition': expect.stringContaining(`${name}.zip`),
    });
    expect(await unzipped(Buffer.from(await reply.arrayBuffer()))).toEqual({
      [name]: null,
      [`${name}/a.txt`]: 'a',
      [`${name}/nothing`]: '',
      [`${name}/empty`]: null,
      [`${name}/Größe 100%`]: null,
      [`${name}/Größe 100%/日本.txt`]: large,
    });
  });

  test('of a selection holds only that, and a missing entry gives a page and no archive', async () => {
    const { name } = folderWith({ 'a.txt': 'a', 'b.txt': 'b', 'sub/c.txt': 'c' });
    const reply = await download(`files/selection?path=/${name}`, { do: 'download', ...picks('a.txt', 'sub') });
    expect(await unzipped(Buffer.from(await reply.arrayBuffer()))).toEqual({
      'a.txt': 'a',
      sub: null,
      'sub/c.txt': 'c',
    });
    const missing = await download(`files/selection?path=/${name}`, { do: 'download', ...picks('gone', 'a.txt') });
    expect([missing.status, missing.headers.get('content-disposition')]).toEqual([404, null]);
  });

  test.each([
    [
      'breaks off',
      (response) => response.writeHead(200, { 'content-length': 99 }).write('part', () => response.destroy()),
    ],
    ['is refused', (response) => response.writeHead(403).end()],
    ['has vanished', (response) => response.writeHead(404).end()],
  ])('breaks if a later file %s', async (_, fail) => {
    const { base } = await receivedFolder(
      ['a', 'b'],
      ({ path }, response) => void (path.endsWith('/a') ? response.end('a') : fail(response)),
    );
    await expect(download(`${base}/download`).then((reply) => reply.arrayBuffer())).rejects.toThrow();
  });

  test('holds no name that Windows would take for a drive, and keeps every other colon', async () => {
    const { name } = folderWith({ 'c:notes/a:b.txt': 'a', 'talk: one.txt': 'b' });
    const fields = { do: 'download', ...picks('c:notes', 'talk: one.txt') };
    const reply = await download(`files/selection?path=/${name}`, fields);
    expect(await unzipped(Buffer.from(await reply.arrayBuffer()))).toEqual({
      c_notes: null,
      'c_notes/a:b.txt': 'a',
      'talk: one.txt': 'b',
    });
  });

  test('names what it had to leave out', async () => {
    const { base, folder } = await receivedFolder(['a', '..\\up'], (_, response) => void response.end('a'));
    expect(await unzipped(Buffer.from(await (await download(`${base}/download`)).arrayBuffer()))).toEqual({
      [folder]: null,
      [`${folder}/a`]: 'a',
      'NOT IN THIS ZIP.txt': expect.stringContaining('up'),
    });
  });
});

describe('a selection', () => {
  test('is deleted only once that is confirmed, and names what failed', async () => {
    const { act, names } = folderWith({ a: '', b: '', 'c\u202E': '' });
    expect((await act({ do: 'delete', ...picks('a', 'c\u202E') })).text).toContain('Delete 2 items?');
    expect(names()).toHaveLength(3);
    const { text } = await act({ do: 'delete', confirm: '', ...picks('a', 'gone', 'c\u202E') });
    expect(text).toMatch(/1 of 3 items could not be deleted.*gone: There is no such file/);
    expect(names()).toEqual(['b']);
  });

  test('is moved without replacing anything, and copied beside itself under a new name', async () => {
    const { name, act, names } = folderWith({ 'a.txt': 'new', 'b.txt': 'b', 'sub/a.txt': 'old' });
    const moved = await act({ do: 'move', confirm: `/home/${name}/sub`, ...picks('a.txt', 'b.txt') });
    expect(moved.text).toContain('“a.txt” already exists');
    expect(readFileSync(join(site.files, 'alice', name, 'sub/a.txt'), 'utf8')).toBe('old');
    for (const _ of [1, 2]) await act({ do: 'copy', confirm: `/home/${name}`, ...picks('a.txt') });
    expect(names()).toEqual(['a (copy 2).txt', 'a (copy).txt', 'a.txt', 'sub']);
  });

  test.each([
    [{ do: 'delete', confirm: '' }],
    [{ do: 'delete', confirm: '', ...picks('..') }],
    [{ do: 'delete', confirm: '', ...picks('') }],
    [{ do: 'shred', confirm: '', ...picks('a') }],
    [{ do: 'move', confirm: '/home/../../bob', ...picks('a') }],
  ])('%j is refused', async (fields) => {
    const { act, names } = folderWith({ a: '' });
    expect([(await act(fields)).status, names()]).toEqual([400, ['a']]);
  });

  test('of a whole page of the longest names is taken', async () => {
    const long = Array.from({ length: 200 }, (_, index) => String(index).padEnd(255, 'x'));
    expect((await folderWith({ a: '' }).act({ do: 'delete', ...picks(...long) })).text).toContain('Delete 200 items?');
  });
});

test('renaming, moving and deleting name the people who are affected', async () => {
  const [{ name, act }, peer] = [folderWith({ 'inner/a': '', other: '' }), await startFakePeer()];
  await alice.submit(`share?path=/${name}`, { recipient: `outer@${peer.host}`, webdav: 'on' });
  await alice.submit(`share?path=/${name}/inner`, { recipient: `inner@${peer.host}`, webdav: 'on' });
  const textOf = async (action, path) => (await alice.open(`files/${action}?path=/${name}/${path}`)).text;
  expect(await textOf('rename', 'inner')).toMatch(/keep their access:inner@.*see the change:outer@/);
  expect(await textOf('delete', 'other')).not.toMatch(/inner@|lose access/);
  expect((await act({ do: 'move', to: '/spaces/ice', ...picks('inner') })).text).toMatch(
    /lose access, as their shares end:inner@/,
  );
});

describe('a project folder', () => {
  test('stands beside the home, and takes files from a member', async () => {
    expect((await alice.open('files')).html).toContain('href="/ocm/ui/spaces/ice"');
    await folderWith({ 'log.txt': 'log' }).act({ do: 'move', confirm: '/spaces/ice', ...picks('log.txt') });
    expect(onDisk('.projects/ice')).toContain('log.txt');
  });

  test('lets a reader only copy from it, and is hidden from others', async () => {
    expect((await bob.open('spaces/ice')).html).not.toMatch(/data-upload|\/delete|value="move"/);
    const act = (fields) => bob.submit('spaces/ice/selection', { ...picks('core.csv'), ...fields });
    expect((await act({ do: 'move', confirm: '/home' })).status).toBe(403);
    expect((await act({ do: 'delete', confirm: '' })).status).toBe(403);
    await act({ do: 'copy', confirm: '/home' });
    expect([existsSync(join(site.files, '.projects/ice/core.csv')), onDisk('bob')]).toEqual([true, ['core.csv']]);
    const eve = await signedIn(site, 'eve');
    for (const path of ['spaces/ice', 'spaces/ice/download', 'spaces/ice/names'])
      expect((await eve.send(path)).status).toBe(404);
  });
});

test('a search ignores case and accents, and a column sorts both ways', async () => {
  const { name } = folderWith({ 'Re\u0301sumé.txt': '1', 'STRASSE.txt': '22', 'Łódź.txt': '333' });
  const found = async (query) => (await alice.open(`files?path=/${name}&${query}`)).text.match(/\S+\.txt/g);
  expect([await found('search=resume'), await found('search=straße'), await found('search=LODZ')]).toEqual([
    ['Re\u0301sumé.txt'],
    ['STRASSE.txt'],
    ['Łódź.txt'],
  ]);
  expect([(await found('sort=size'))[0], (await found('sort=size&reverse=1'))[0]]).toEqual([
    'Łódź.txt',
    'Re\u0301sumé.txt',
  ]);
});

test('a silent peer is reported, with a way to try again', async () => {
  const { base, peer } = await receivedFolder([], () => {});
  peer.on('PROPFIND /*', () => new Promise(() => {}));
  const { text, html } = await alice.open(`${base}?path=/a`);
  expect(text).toContain(`${peer.host} does not answer`);
  expect(html).toMatch(/href="[^"]*path=%2Fa&amp;again=1">Try again/);
});
