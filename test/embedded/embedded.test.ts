import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { startEmbeddedStore } from '../../src/embedded/index.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { openRaw, sendRaw } from '../support/raw-request.ts';
import { testRuntime } from '../support/runtime.ts';
import { basic } from '../support/site.ts';

const runtime = await testRuntime({
  users: ['alice', 'bob', 'carol'],
  files: { 'alice/a.txt': 'old', 'alice/dir/sub/b.txt': 'b', 'alice2/x': 'x', 'bob/secret.txt': 'secret' },
  config: { users: { nopassword: {} } },
});
const store = await startEmbeddedStore(runtime);
cleanUpLater(store.stop);
const { origin } = new URL(store.url);
const onDisk = (path) => join(runtime.site.files, path);
const ask = (method, target, headers = {}, body = undefined) =>
  sendRaw(origin, method, target, { authorization: basic('alice'), ...headers }, body);

describe('accounts', () => {
  test.each([
    ['no credentials', ''],
    ['a wrong password', basic('alice', 'wrong')],
    ['an unknown name', basic('mallory')],
    ['an inherited name', basic('constructor', '')],
    ['a user with no password', basic('nopassword', '')],
  ])('refuses %s', async (_name, authorization) => {
    for (const method of ['PROPFIND', 'OPTIONS', 'GET']) {
      const reply = await ask(method, '/dav/alice/', { authorization });
      expect([reply.status, reply.headers['www-authenticate']]).toEqual([401, expect.stringContaining('Basic')]);
    }
  });

  test('has a new service credential at each start, which reaches every home', async () => {
    const other = await startEmbeddedStore(runtime);
    await other.stop();
    const get = ({ username, password }) =>
      ask('GET', '/dav/bob/secret.txt', { authorization: basic(username, password) });
    expect((await get(store)).text).toBe('secret');
    expect((await get({ ...store, password: other.password })).status).toBe(401);
  });

  test('makes homes at the start and on a reload, and follows the new logins', async () => {
    expect(existsSync(onDisk('carol'))).toBe(true);
    const { carol: _, ...kept } = runtime.settings.current.users;
    runtime.settings.replace({
      ...runtime.settings.current,
      users: { ...kept, dave: { ...kept.bob, password: 'é:1' } },
    });
    expect((await ask('PROPFIND', '/dav/dave/', { authorization: basic('dave', 'é:1') })).status).toBe(207);
    expect((await ask('PROPFIND', '/dav/carol/', { authorization: basic('carol') })).status).toBe(401);
  });
});

describe('confinement', () => {
  test.each([
    '/dav/bob/secret.txt',
    '/dav/alice2/x',
    '/dav/alice/../bob/secret.txt',
    '/dav/alice/%2e%2e/bob/secret.txt',
    '/dav/alice/..%2fbob/secret.txt',
    '/dav/alice/..\\bob/secret.txt',
    '/dav/alice%2f..%2fbob/secret.txt',
    '//dav//bob/secret.txt',
    '/DAV/bob/secret.txt',
    '/dav/alice/%ff',
  ])('refuses %s as a target and as a destination', async (target) => {
    const replies = [
      await ask('GET', target),
      await ask('PROPFIND', target),
      await ask('PUT', target, {}, 'mine'),
      await ask('COPY', '/dav/alice/a.txt', { destination: origin + target }),
    ];
    for (const { status } of replies) expect([400, 403, 404]).toContain(status);
    expect(readFileSync(onDisk('bob/secret.txt'), 'utf8')).toBe('secret');
  });

  test("tells nothing of another home through an If header's tag", async () => {
    const { etag } = (await ask('HEAD', '/dav/bob/secret.txt', { authorization: basic('bob') })).headers;
    for (const tag of ['/dav/bob/secret.txt', '/dav/alice/..%2fbob/secret.txt']) {
      expect((await ask('GET', '/dav/alice/a.txt', { if: `<${tag}> ([${etag}])` })).status).toBe(412);
    }
  });

  test('lists only the own home at the top, by path', async () => {
    const { text } = await ask('PROPFIND', '/dav/');
    expect([...text.matchAll(/<href>(.*?)</g)].map(([, href]) => href)).toEqual(['/dav/', '/dav/alice/']);
  });

  test('keeps a home from being removed or replaced', async () => {
    expect((await ask('DELETE', '/dav/alice/')).status).toBe(403);
    expect((await ask('MOVE', '/dav/alice/dir', { destination: '/dav/alice' })).status).toBe(403);
  });
});

describe("Nephele's faults", () => {
  const patch = (property) => `<propertyupdate xmlns="DAV:"><set><prop>${property}</prop></set></propertyupdate>`;

  test('metadata files can be neither read nor written', async () => {
    await ask('PROPPATCH', '/dav/alice/a.txt', {}, patch('<colour xmlns="urn:test">red</colour>'));
    expect(existsSync(onDisk('alice/a.txt.nephelemeta'))).toBe(true);
    expect((await ask('GET', '/dav/alice/a.txt.nephelemeta')).status).toBe(403);
    expect((await ask('PUT', '/dav/alice/.NepheleMeta', {}, '{')).status).toBe(403);
    expect((await ask('COPY', '/dav/alice/a.txt', { destination: '/dav/alice/.nephelemeta' })).status).toBe(403);
    const { text } = await ask('PROPFIND', '/dav/alice/');
    expect([text.includes('red'), text.includes('nephelemeta')]).toEqual([true, false]);
  });

  test('an upload that breaks off leaves the old file and nothing else', async () => {
    const before = readdirSync(onDisk('alice'));
    const upload = openRaw(origin, 'PUT', '/dav/alice/a.txt', { authorization: basic('alice'), 'content-length': 100 });
    upload.write('half');
    await vi.waitFor(() => expect(readdirSync(onDisk('alice'))).toHaveLength(before.length + 1), 10_000);
    upload.destroy();
    await vi.waitFor(() => expect(readdirSync(onDisk('alice'))).toEqual(before), 10_000);
    expect(readFileSync(onDisk('alice/a.txt'), 'utf8')).toBe('old');
  });

  test.each([
    ['a folder moved onto itself', 'MOVE', '/dav/alice/dir', { destination: '/dav/alice/dir' }, 403],
    ['a folder copied onto its parent', 'COPY', '/dav/alice/dir/sub', { destination: '/dav/alice//dir' }, 403],
    ['Overwrite: F', 'MOVE', '/dav/alice/a.txt', { destination: '/dav/alice/dir/sub/b.txt', overwrite: 'F' }, 412],
    ['a missing parent', 'COPY', '/dav/alice/a.txt', { destination: '/dav/alice/no/a.txt' }, 409],
    ['another server', 'COPY', '/dav/alice/a.txt', { destination: 'http://127.0.0.1:1/dav/alice/c' }, 502],
    ['a compressed body', 'PUT', '/dav/alice/dir/sub/b.txt', { 'content-encoding': 'gzip' }, 415],
    ['a partial upload', 'PUT', '/dav/alice/dir/sub/b.txt', { 'content-range': 'bytes 0-0/9' }, 400],
    ['an endless listing', 'PROPFIND', '/dav/alice/', { depth: 'infinity' }, 403],
    ['an If header with many ETags', 'GET', '/dav/alice/a.txt', { if: `(x${'"a"'.repeat(60)}` }, 400],
    ['a name that is too long', 'PUT', `/dav/alice/${'n'.repeat(250)}`, {}, 414],
  ])('%s is refused, and nothing is lost', async (_name, method, target, headers, status) => {
    expect((await ask(method, target, headers)).status).toBe(status);
    expect(readFileSync(onDisk('alice/dir/sub/b.txt'), 'utf8')).toBe('b');
  });

  test('an XML body has a limit, declared or not', async () => {
    expect((await ask('PROPFIND', '/dav/alice/', { 'content-length': 2 ** 21 })).status).toBe(413);
    const chunked = openRaw(origin, 'PROPFIND', '/dav/alice/', {
      authorization: basic('alice'),
      'transfer-encoding': 'chunked',
    });
    await expect(once(chunked.end(' '.repeat(2 ** 21)), 'response')).rejects.toThrow();
  });

  test('file modes cannot be changed', async () => {
    const { mode } = statSync(onDisk('alice/a.txt'));
    await ask('PROPPATCH', '/dav/alice/a.txt', {}, patch('<mode xmlns="LCGDM:">777</mode>'));
    expect(statSync(onDisk('alice/a.txt')).mode).toBe(mode);
  });

  test('errors show no stack and no path on disk', async () => {
    const { status, text } = await ask('PROPFIND', '/dav/alice/', {}, '<unclosed');
    expect(status).toBe(400);
    expect(text).not.toMatch(/node_modules|\/tmp\//);
    expect((await ask('PROPFIND', '/dav/alice/', {}, '<propfind xmlns="DAV:"><allprop/></propfind>')).status).toBe(207);
  });

  test('a lock needs no owner', async () => {
    const body = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
    expect((await ask('LOCK', '/dav/alice/locked.txt', {}, body)).status).toBe(201);
    expect((await ask('PUT', '/dav/alice/locked.txt', {}, 'x')).status).toBe(423);
  });

  test('a range has a length', async () => {
    const { status, headers, text } = await ask('GET', '/dav/alice/a.txt', { range: 'bytes=1-' });
    expect([status, headers['content-length'], text]).toEqual([206, '2', 'ld']);
  });

  test('HEAD has the length, and the same ETag as PROPFIND', async () => {
    const { headers } = await ask('HEAD', '/dav/alice/a.txt');
    expect(headers['content-length']).toBe('3');
    expect((await ask('PROPFIND', '/dav/alice/a.txt')).text).toContain(`<getetag>${headers.etag}<`);
  });
});
