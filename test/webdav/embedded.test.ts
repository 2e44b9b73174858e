import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { MAX_WRONG_PASSWORDS } from '../../src/users/throttle.ts';
import { openRaw, sendRaw } from '../support/raw-request.ts';
import { basic, startSidecar } from '../support/sidecar.ts';
import { entriesOf } from './sent/recipient.ts';

const site = await startSidecar({
  users: ['alice', 'bob', 'carol', 'erin'],
  files: { 'alice/a.txt': 'old', 'alice/dir/sub/b.txt': 'b', 'alice2/x': 'x', 'bob/secret.txt': 'secret' },
  config: { users: { nopassword: {} } },
});
const origin = site.url;
const onDisk = (path) => join(site.files, path);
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

  test('stops a series of guesses, and then refuses the right password too', async () => {
    const tryAs = (password) => ask('GET', '/dav/erin/', { authorization: basic('erin', password) });
    for (let guess = 0; guess < MAX_WRONG_PASSWORDS; guess++) expect((await tryAs(`guess ${guess}`)).status).toBe(401);
    expect((await tryAs('erin-password')).status).toBe(429);
  });

  test('makes homes at the start and on a reload, and follows the new logins', async () => {
    expect(existsSync(onDisk('carol'))).toBe(true);
    site.reload({ users: { carol: { password: undefined }, dave: { password: 'é:1' } } });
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
      const tryWith = async (value) => (await ask('PUT', '/dav/alice/a.txt', { if: `<${tag}> ([${value}])` })).status;
      expect([400, 403]).toContain(await tryWith(etag));
      expect(await tryWith('"another"')).toBe(await tryWith(etag));
    }
  });

  test('lists only the own home at the top, by path', async () => {
    const { text } = await ask('PROPFIND', '/dav/');
    expect(entriesOf(text).map(({ href }) => href)).toEqual(['/dav/', '/dav/alice/']);
  });

  test('keeps a home from being removed or replaced', async () => {
    expect((await ask('DELETE', '/dav/alice/')).status).toBe(403);
    expect((await ask('MOVE', '/dav/alice/dir', { destination: '/dav/alice' })).status).toBe(403);
  });
});

describe('requests', () => {
  const patch = (property) => `<propertyupdate xmlns="DAV:"><set><prop>${property}</prop></set></propertyupdate>`;

  test('properties are kept, and the files that version 0.1 kept them in cannot be written', async () => {
    await ask('PROPPATCH', '/dav/alice/a.txt', {}, patch('<colour xmlns="urn:test">red</colour>'));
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
    ['another server', 'COPY', '/dav/alice/a.txt', { destination: 'http://127.0.0.1:1/dav/alice/c' }, 403],
    ['a compressed body', 'PUT', '/dav/alice/dir/sub/b.txt', { 'content-encoding': 'gzip' }, 415],
    ['a partial upload', 'PUT', '/dav/alice/dir/sub/b.txt', { 'content-range': 'bytes 0-0/9' }, 400],
    ['an endless listing', 'PROPFIND', '/dav/alice/', { depth: 'infinity' }, 403],
    ['a malformed If header', 'PUT', '/dav/alice/a.txt', { if: `(x${'"a"'.repeat(60)}` }, 400],
    ['a name that is too long', 'PUT', `/dav/alice/${'n'.repeat(256)}`, {}, 414],
  ])('%s is refused, and nothing is lost', async (_name, method, target, headers, status) => {
    expect((await ask(method, target, headers)).status).toBe(status);
    expect(readFileSync(onDisk('alice/dir/sub/b.txt'), 'utf8')).toBe('b');
  });

  test('the owner reaches the names that shares hide, and a deletion goes to no trash', async () => {
    const before = readdirSync(onDisk('alice'));
    expect((await ask('PUT', '/dav/alice/.htaccess', {}, 'mine')).status).toBe(201);
    expect((await ask('DELETE', '/dav/alice/.htaccess')).status).toBe(204);
    expect(readdirSync(onDisk('alice'))).toEqual(before);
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

  test('a suffix range has a length', async () => {
    const { status, headers, text } = await ask('GET', '/dav/alice/a.txt', { range: 'bytes=-2' });
    expect([status, headers['content-length'], text]).toEqual([206, '2', 'ld']);
  });

  test('HEAD has the length, and the same ETag as PROPFIND', async () => {
    const { headers } = await ask('HEAD', '/dav/alice/a.txt');
    expect(headers['content-length']).toBe('3');
    expect(entriesOf((await ask('PROPFIND', '/dav/alice/a.txt')).text)[0].getetag).toBe(headers.etag);
  });
});

test.each([
  ['PROPFIND', 'propfind', '<allprop/>', 207],
  ['PROPPATCH', 'propertyupdate', '<set><prop><tag xmlns="urn:x">red</tag></prop></set>', 207],
  ['LOCK', 'lockinfo', '<lockscope><shared/></lockscope><locktype><write/></locktype>', 200],
])('a %s may have a body of 1 MiB, and no more', async (method, root, content, status) => {
  await ask('PUT', '/dav/alice/limit.txt', {}, 'x');
  const body = (size) => `${`<${root} xmlns="DAV:">${content}`.padEnd(size - root.length - 3)}</${root}>`;
  const statusFor = async (size) => (await ask(method, '/dav/alice/limit.txt', { depth: '0' }, body(size))).status;
  expect([await statusFor(1024 * 1024), await statusFor(1024 * 1024 + 1)]).toEqual([status, 413]);
});
