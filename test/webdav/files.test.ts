import { readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TOTP } from 'otpauth';
import { describe, expect, test } from 'vitest';
import { pathFromText as p } from '../../src/dav/path.ts';
import { userFiles } from '../../src/sharing/user-files.ts';
import { bob, dav, hrefsIn, identityOf, list, shareWithBob } from '../sharing/received/pair.ts';
import { basic, startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';
import { entriesOf, LOCKINFO } from './sent/recipient.ts';

const a = await startSidecar({ users: ['alice'], files: { 'alice/open/': '', 'alice/closed/f': 'theirs' } });
const b = await startSidecar({
  users: ['bob', 'carol'],
  files: { 'projects/lab/': '', 'projects/archive/f': 'archived', 'projects/secret/f': 'secret' },
  config: {
    spaces: {
      lab: { path: '/projects/lab', members: ['bob'] },
      archive: { path: '/projects/archive', members: ['carol'], readers: ['bob'] },
      secret: { path: '/projects/secret', members: ['carol'] },
    },
  },
});
await shareWithBob(a, b, 'open', { write: true });
await shareWithBob(a, b, 'closed');

const DISK = {
  home: join(b.files, 'bob'),
  'spaces/lab': join(b.files, 'projects/lab'),
  'received/open': join(a.files, 'alice/open'),
};
const ask = (method, path, headers = {}, body = undefined) => dav(b, method, `/ocm/files/${path}`, { headers, body });
const transfer = (method, from, to, headers = {}) => ask(method, from, { destination: `/ocm/files/${to}`, ...headers });

/** What is on the disk, by path, apart from the sidecar's own names. */
function treeAt(place, path = '') {
  const folder = join(DISK[place], path);
  const names = readdirSync(folder, { recursive: true }).filter((name) => !name.includes('.ocm-'));
  const read = (file) => (statSync(file).isFile() ? readFileSync(file, 'utf8') : 'folder');
  return Object.fromEntries(names.map((name) => [name, read(join(folder, name))]));
}

test('a client can walk down from the top, and sees only its own spaces', async () => {
  const members = async (path) => hrefsIn(await list(b, path)).slice(1);
  expect(
    await Promise.all(['/', '/ocm', '/ocm/files/', '/ocm/files/spaces', '/ocm/files/received/'].map(members)),
  ).toEqual([
    ['/ocm/'],
    ['/ocm/files/', '/ocm/received/'],
    ['/ocm/files/home/', '/ocm/files/received/', '/ocm/files/spaces/'],
    ['/ocm/files/spaces/archive/', '/ocm/files/spaces/lab/'],
    ['/ocm/files/received/closed/', '/ocm/files/received/open/'],
  ]);
  for (const path of ['/ocm', '/ocm/files/']) expect((await dav(b, 'OPTIONS', path)).headers.dav).toBe('1, 2');
  for (const path of ['/', '/ocm', '/ocm/files/home/']) {
    expect((await dav(b, 'PROPFIND', path, { headers: { authorization: basic('bob', 'wrong') } })).status).toBe(401);
  }
});

test.each([
  ['GET', 'spaces/secret/f', undefined, 404],
  ['COPY', 'spaces/secret/f', 'home/f', 404],
  ['GET', 'home/..%2F..%2Fprojects/secret/f', undefined, 400],
  ['PUT', 'spaces/archive/f', undefined, 403],
  ['PUT', 'new.txt', undefined, 403],
  ['MKCOL', 'spaces/new', undefined, 403],
  ['DELETE', 'home', undefined, 403],
  ['DELETE', 'spaces/lab', undefined, 403],
  ['MOVE', 'spaces/lab', 'home/lab', 403],
  ['MOVE', 'received/open', 'home/open', 403],
  ['MOVE', 'spaces/archive/f', 'home/f', 403],
  ['MOVE', 'received/closed/f', 'home/f', 403],
  ['COPY', 'received/closed', 'home', 403],
  ['COPY', 'received/closed', 'spaces/lab', 403],
  ['COPY', 'received/closed/f', 'spaces/archive/f', 403],
  ['COPY', 'received/closed/f', 'home/none/f', 409],
])('%s of %s (to %s) is refused with %i', async (method, path, to, status) => {
  expect((await (to ? transfer(method, path, to) : ask(method, path))).status).toBe(status);
  expect(Object.keys(DISK).map((place) => treeAt(place))).toEqual([{}, {}, {}]);
  expect((await ask('GET', 'spaces/archive/f')).text).toBe('archived');
});

test('with a second factor it takes an app password that has the scope', async () => {
  const carol = identityOf('carol');
  const { secret } = await b.app.users.totp.begin(carol);
  await b.app.users.totp.confirm(carol, new TOTP({ secret }).generate(), { id: '', client: '127.0.0.1' });
  const made = async (body) => {
    const headers = { authorization: b.operator, 'content-type': 'application/json' };
    return JSON.parse(
      (await dav(b, 'POST', '/ocm/api/v1/app-passwords?user=carol', { headers, body: JSON.stringify(body) })).text,
    ).password;
  };
  const passwords = [undefined, await made({ label: 'old' }), await made({ label: 'files', scopes: ['files'] })];
  const replies = passwords.map((password) =>
    ask('GET', 'spaces/secret/f', { authorization: basic('carol', password) }),
  );
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([403, 403, 200]);
});

describe('between two places', () => {
  const TREE = { 'a é.txt': 'a', empty: 'folder', sub: 'folder', 'sub/b': 'b' };
  const fill = (place, name) => writeFiles(join(DISK[place], name), { 'a é.txt': 'a', 'empty/': '', 'sub/b': 'b' });

  test('a folder is copied and moved with its times and properties', async () => {
    fill('home', 'tour');
    utimesSync(join(DISK.home, 'tour/sub/b'), 1e9, 1e9);
    const patch = '<propertyupdate xmlns="DAV:"><set><prop><c xmlns="urn:t">red</c></prop></set></propertyupdate>';
    await ask('PROPPATCH', 'home/tour/sub/b', {}, patch);
    expect((await transfer('MOVE', 'home/tour', 'received/open/tour')).status).toBe(201);
    expect((await transfer('COPY', 'received/open/tour', 'spaces/lab/tour')).status).toBe(201);
    expect([treeAt('home'), treeAt('received/open', 'tour'), treeAt('spaces/lab', 'tour')]).toEqual([{}, TREE, TREE]);
    expect(entriesOf((await list(b, '/ocm/files/spaces/lab/tour/sub/b', '0')).text)).toMatchObject([
      { getlastmodified: new Date(1e12).toUTCString(), '{urn:t}c': 'red' },
    ]);
  });

  test('what is at the destination goes only once all that replaces it is there', async () => {
    fill('home', 'new');
    writeFiles(DISK['spaces/lab'], { 'onto/target/old': 'old' });
    expect((await transfer('MOVE', 'home/new', 'spaces/lab/onto/target', { overwrite: 'F' })).status).toBe(412);
    writeFileSync(join(DISK.home, 'new/back\\slash'), 'no safe path stands for this');
    expect((await transfer('MOVE', 'home/new', 'spaces/lab/onto/target')).status).toBe(400);
    expect(treeAt('spaces/lab', 'onto')).toEqual({ target: 'folder', 'target/old': 'old' });
    expect(treeAt('home', 'new')).toMatchObject(TREE);

    fill('home', 'whole');
    expect((await transfer('MOVE', 'home/whole', 'spaces/lab/onto/target')).status).toBe(204);
    expect([treeAt('spaces/lab', 'onto/target'), readdirSync(join(DISK['spaces/lab'], 'onto'))]).toEqual([
      TREE,
      ['target'],
    ]);
  });

  test('a move names what it could not take away, and leaves only that', async () => {
    fill('home', 'held');
    await ask('LOCK', 'home/held/sub/b', {}, LOCKINFO);
    const { status, text } = await transfer('MOVE', 'home/held', 'spaces/lab/held');
    expect([status, entriesOf(text)[0]]).toMatchObject([
      207,
      { href: '/ocm/files/home/held/sub/b', status: expect.stringContaining('423') },
    ]);
    expect([treeAt('home', 'held'), treeAt('spaces/lab', 'held')]).toEqual([{ sub: 'folder', 'sub/b': 'b' }, TREE]);
  });

  test("a move submits the tokens of the client's locks", async () => {
    const token = (await ask('LOCK', 'home/mine', {}, LOCKINFO)).headers['lock-token'];
    expect((await transfer('MOVE', 'home/mine', 'received/open/mine', { if: `(${token})` })).status).toBe(201);
    expect((await ask('GET', 'home/mine')).status).toBe(404);
  });

  test('a move leaves a file that is saved or added while it runs', async () => {
    writeFiles(DISK.home, { 'busy/f': 'first' });
    const onStreamed = () => writeFiles(DISK.home, { 'busy/f': 'saved again', 'busy/added': 'added' });
    const moving = userFiles(b.app, bob).move(p('home/busy'), p('spaces/lab/busy'), { onStreamed });
    await expect(moving).rejects.toMatchObject({
      failures: [{ path: ['home', 'busy', 'f'] }, { path: ['home', 'busy'] }],
    });
    expect(treeAt('home', 'busy')).toEqual({ f: 'saved again', added: 'added' });
  });

  test('a move whose destination goes away half-way loses nothing', async () => {
    const names = Array.from({ length: 12 }, (_, n) => `f${n}`);
    writeFiles(join(DISK.home, 'many'), Object.fromEntries(names.map((name) => [name, name])));
    const moving = userFiles(b.app, bob).move(p('home/many'), p('received/open/many'), {
      onStreamed: () => void a.stop(),
    });
    const { failures } = await moving.catch((error) => error);
    const left = treeAt('home', 'many');
    expect(failures.map(({ path }) => path.at(-1)).sort()).toEqual(Object.keys(left).sort());
    expect({ ...treeAt('received/open', 'many'), ...left }).toEqual(
      Object.fromEntries(names.map((name) => [name, name])),
    );
  });
});
