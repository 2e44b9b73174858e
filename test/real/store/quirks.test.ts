import { chmodSync, existsSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { ROOT } from '../../../src/dav/path.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { startStore } from '../../support/stores.ts';
import { LOCKINFO, send, share } from '../../webdav/sent/recipient.ts';
import { imitate } from './imitation.ts';

let store = null;
let count = 0;
beforeAll(async () => {
  store = await startStore('apache', { users: ['alice', 'bob'] });
});

async function behind(habit) {
  const name = `folder${++count}`;
  store.write({ [`alice/${name}/a.txt`]: 'old', [`alice/${name}/sub/deep/b.txt`]: 'bee' });
  const onDisk = (path = '') => join(store.directory, 'alice', name, path);
  utimesSync(onDisk('a.txt'), 1.7e9, 1.7e9);
  const relay = await imitate(store, habit);
  const sidecar = await startSidecar({ config: { store: { ...store.config, url: relay.url } } });
  const { remote, spaces } = sidecar.app.store;
  return {
    relay,
    sidecar,
    name,
    onDisk,
    dav: await share(sidecar, name),
    disk: (path) => readFileSync(onDisk(path), 'utf8'),
    quirks: () => remote.probes.quirks,
    abilities: () => spaces.open('home:alice', 'alice').abilities(ROOT),
  };
}

const refusing = (status, when) => (request, response) => when(request) && void response.writeHead(status).end();
const pathOf = ({ url }) => join(store.directory, decodeURIComponent(url.slice('/dav/'.length)));

test.each([
  [
    'another',
    (reply) => reply.headers.etag && Object.assign(reply.headers, { etag: `"get-${reply.headers.etag.slice(-9)}` }),
  ],
  ['an empty', (reply) => Object.assign(reply.headers, { etag: '""' })],
])('If-Match holds for either ETag that was shown, where GET has %s one', async (_, rewrite) => {
  const { dav } = await behind(({ method }) => method !== 'PROPFIND' && rewrite);
  const first = await dav.ask('PUT', '/a.txt', { 'if-match': (await dav.ask('GET', '/a.txt')).headers.etag }, 'new');
  expect([first.status, first.headers.etag]).toEqual([204, undefined]);
  expect(await dav.put('/a.txt', 'newer', { 'if-match': (await dav.stat('/a.txt')).getetag })).toBe(204);
  expect(await dav.put('/a.txt', 'newest', { 'if-match': '"other"' })).toBe(412);
});

test('a folder is copied and deleted entry by entry where the store will not do it whole', async () => {
  const isFull = (request) =>
    request.url.endsWith('/') &&
    existsSync(pathOf(request)) &&
    readdirSync(pathOf(request)).some((name) => name !== '.DAV');
  const { dav, disk, onDisk, quirks } = await behind((request, response) => {
    const status = { COPY: 403, DELETE: 405 }[request.method];
    if (status && isFull(request)) response.writeHead(status).end();
  });
  store.write({ [`${onDisk('other').slice(store.directory.length)}/c.txt`]: 'sea' });
  expect([await dav.status('DELETE', '/other'), existsSync(onDisk('other'))]).toEqual([204, false]);
  expect([await dav.transfer('COPY', '/sub', '/copy'), disk('copy/deep/b.txt')]).toEqual([201, 'bee']);
  expect(quirks()).toMatchObject({ noFolderCopy: true, noFileCopy: false, deletesOnlyEmpty: true });
});

test.each([
  ['case', (name) => name.toLowerCase(), { ignoresCase: true, normalisesUnicode: false }],
  ['composition', (name) => name.normalize('NFD'), { ignoresCase: false, normalisesUnicode: true }],
])('a store that ignores %s is found out', async (_, fold, found) => {
  const folded = (url) => url.replace(/[^/]+$/, (name) => encodeURIComponent(fold(decodeURIComponent(name))));
  const { abilities } = await behind((request) => {
    request.url = folded(request.url);
    if (request.headers.destination) request.headers.destination = folded(request.headers.destination);
  });
  expect(await abilities()).toMatchObject(found);
});

test('a store that decodes paths twice is asked for no name with a percent sign, even before any write', async () => {
  const { dav, relay } = await behind((request) => {
    request.url = request.url.replaceAll('%25', '%');
  });
  expect(await dav.status('PROPFIND', '/%252e%252e', { depth: '1' })).toBe(400);
  expect(relay.requests.filter((line) => !line.startsWith('PROPFIND') || line.includes('%252e'))).toEqual([]);
});

describe('whether uploads are atomic', () => {
  test('is not believed of a store that writes in place and answers from a cache', async () => {
    const cache = new Map();
    const { abilities } = await behind((request, response) => {
      if (request.method === 'GET' && cache.has(request.url))
        return void response.writeHead(200).end(cache.get(request.url));
      if (request.method !== 'PUT') return;
      const chunks = [];
      request.on('data', (chunk) => chunks.push(chunk)).pause();
      request.on('end', () => cache.set(request.url, Buffer.concat(chunks)));
      if (existsSync(pathOf(request))) writeFileSync(pathOf(request), '');
    });
    expect(await abilities()).toMatchObject({ atomicWrites: false, locks: false });
  });

  test('is probed again after a passing error and when the store changes, and the results outlast a restart', async () => {
    let puts = 0;
    const { abilities, relay, sidecar } = await behind(refusing(503, ({ method }) => method === 'PUT' && ++puts === 5));
    expect((await abilities()).atomicWrites).toBe(false);
    expect(await abilities()).toMatchObject({ atomicWrites: true, locks: true, properties: true });
    const asked = relay.requests.filter((line) => line.startsWith('MKCOL')).length;
    await abilities();
    expect(relay.requests.filter((line) => line.startsWith('MKCOL'))).toHaveLength(asked);

    relay.habit = ({ method }, response) =>
      method === 'LOCK' ? response.writeHead(405).end() : (reply) => (reply.headers.server = 'another');
    await sidecar.app.store.homeExists('alice');
    expect((await abilities()).locks).toBe(false);
    await sidecar.restart();
    expect(sidecar.app.store.remote.probes.quirks).toMatchObject({ noLocks: true, writesInPlace: false });
    await vi.waitFor(() => expect(readdirSync(join(store.directory, 'alice')).join()).not.toContain('.ocm-upload-'));
  });
});

test.each([500, 405])(
  'a %i for an upload that does not fit is 507, and for any other stays what it was',
  async (status) => {
    const { dav, relay, disk, abilities } = await behind();
    await abilities();
    relay.habit = refusing(status, ({ method, headers }) => method === 'PUT' && headers['content-length'] > 1000);
    const large = 'x'.repeat(2000);
    expect(await Promise.all([dav.put('/a.txt', large), dav.put('/new.txt', large)])).toEqual([507, 507]);
    relay.habit = refusing(status, ({ method, url }) => method === 'PUT' && url.endsWith('/a.txt'));
    expect([await dav.put('/a.txt', large), disk('a.txt')]).toEqual([status === 500 ? 503 : 405, 'old']);
  },
);

test('odd but lawful replies are read', async () => {
  const { dav, relay, disk } = await behind();
  const inUtf16 = (text) => Buffer.from(`\uFEFF${text.toString().replace('utf-8', 'utf-16')}`, 'utf16le');
  const habits = {
    '100 Continue': (_, response) => response.writeContinue(),
    'UTF-16LE': () => (reply) => reply.status === 207 && Object.assign(reply, { body: inUtf16(reply.body) }),
    'UTF-16BE': () => (reply) => reply.status === 207 && Object.assign(reply, { body: inUtf16(reply.body).swap16() }),
    gzip: () => (reply) => {
      if (reply.status !== 207) return;
      reply.body = gzipSync(reply.body);
      reply.headers['content-encoding'] = 'gzip';
    },
    'a space in a chunk header':
      ({ socket }, response) =>
      ({ status, headers, body }) => {
        const chunk = body.length > 0 ? `${body.length.toString(16)} ;a=b\r\n${body}\r\n` : '';
        const rest = status === 204 ? '\r\n' : `Transfer-Encoding: chunked\r\n\r\n${chunk}0\r\n\r\n`;
        response.detachSocket(socket);
        response.destroyed = true;
        socket.end(`HTTP/1.1 ${status} X\r\nServer: ${headers.server}\r\nConnection: close\r\n${rest}`);
      },
  };
  for (const [index, [name, habit]] of Object.entries(habits).entries()) {
    relay.habit = habit;
    const statuses = [await dav.status('MKCOL', `/${index}`), await dav.put(`/${index}/x`, name)];
    statuses.push(await dav.transfer('MOVE', `/${index}/x`, `/${index}/y`));
    expect([name, statuses, disk(`${index}/y`)]).toEqual([name, [201, 201, 201], name]);
    expect((await dav.list(`/${index}`)).map(({ href }) => href.slice(dav.root.length))).toEqual([
      `/${index}/`,
      `/${index}/y`,
    ]);
  }
});

test('a second reply that comes late reaches no other share, and no other user on pass-through', async () => {
  const { dav, relay, sidecar, name } = await behind();
  const other = await share(sidecar, `${name}/sub`);
  await dav.read('/a.txt');
  const spoilt = new WeakSet();
  relay.habit = ({ socket, url }, response) => {
    // The late reply arrives just as the next request has been sent on that connection.
    if (spoilt.has(socket)) response.writeHead(200, { etag: '"late"' }).end('for somebody else');
    else if (url.endsWith('/a.txt')) spoilt.add(socket);
  };
  expect(await dav.read('/a.txt')).toBe('old');
  expect(await other.read('/deep/b.txt')).toBe('bee');
  for (const method of ['GET', 'PROPFIND']) {
    const ask = (user, path) =>
      send(sidecar.port, method, `/dav/alice/${name}/${path}`, { authorization: basic(user), depth: '0' });
    await ask('alice', 'a.txt');
    expect((await ask('bob', 'sub/deep/b.txt')).text).not.toContain('somebody else');
  }
});

test('a file that has just changed is never sent with the length of another version', async () => {
  const { dav, relay, onDisk } = await behind();
  writeFileSync(onDisk('a.txt'), 'the whole new version');
  let isTorn = true;
  relay.habit =
    ({ method }) =>
    (reply) => {
      if (method !== 'GET' || !isTorn) return;
      isTorn = false;
      reply.body = reply.body.subarray(0, 3);
    };
  expect(await dav.read('/a.txt')).toBe('the whole new version');
});

test('a name near 255 bytes on lighttpd is the client’s fault, and no outage', async () => {
  const lighttpd = await startStore('lighttpd', { files: { 'alice/shared/': '' } });
  const dav = await share(await startSidecar({ config: { store: lighttpd.config } }), 'shared');
  for (const length of [230, 245, 250, 255]) expect([201, 414]).toContain(await dav.put(`/${'n'.repeat(length)}`, 'x'));
});

test("an overwrite through a hidden name keeps the file's mode, properties and lock on WsgiDAV", async () => {
  const wsgidav = await startStore('wsgidav', { files: { 'alice/shared/a.txt': 'old' } });
  const file = join(wsgidav.directory, 'alice/shared/a.txt');
  chmodSync(file, 0o750);
  const dav = await share(await startSidecar({ config: { store: wsgidav.config } }), 'shared');
  const patch = '<propertyupdate xmlns="DAV:"><set><prop><tag xmlns="urn:x">red</tag></prop></set></propertyupdate>';
  await send(wsgidav.port, 'PROPPATCH', '/dav/alice/shared/a.txt', { authorization: basic('alice') }, patch);
  const token = (await dav.ask('LOCK', '/a.txt', {}, LOCKINFO)).headers['lock-token'];
  expect([await dav.put('/a.txt', 'new', { if: `(${token})` }), await dav.put('/a.txt', 'other')]).toEqual([204, 423]);
  expect([statSync(file).mode & 0o777, (await dav.stat('/a.txt', ''))['{urn:x}tag']]).toEqual([0o750, 'red']);
});

test.each(['rclone', 'xrootd'])("an overwrite through a hidden name keeps the file's mode on %s", async (kind) => {
  const other = await startStore(kind, { files: { 'alice/shared/a.txt': 'old' } });
  const folder = join(other.directory, 'alice/shared');
  const file = join(folder, 'a.txt');
  chmodSync(file, 0o750);
  const { ino } = statSync(file);
  const dav = await share(await startSidecar({ config: { store: other.config } }), 'shared');
  for (const content of ['new', 'two', '', 'l'.repeat(70_000_000)]) {
    expect(await dav.put('/a.txt', content)).toBe(204);
    const found = [readFileSync(file, 'utf8') === content, statSync(file).mode & 0o777, readdirSync(folder)];
    expect([...found, statSync(file).ino]).toEqual([true, 0o750, ['a.txt'], ino]);
  }
});

// SeaweedFS does this for the name of a folder that was just moved or deleted.
test("a folder's name can be used again where the store would only pretend to make it", async () => {
  const used = new Set();
  const { dav, disk, quirks } = await behind(
    refusing(201, ({ method, url }) => method === 'MKCOL' && used.size === used.add(url).size),
  );
  for (const content of ['one', 'two']) {
    const statuses = [await dav.status('MKCOL', '/again'), await dav.put('/again/b.txt', content)];
    expect([statuses, disk('again/b.txt'), await dav.status('DELETE', '/again')]).toEqual([[201, 201], content, 204]);
  }
  expect(quirks().skipsReusedFolder).toBe(true);
});

test('nothing is lost where the store confirms a folder and does not make it', async () => {
  const { dav, disk, relay } = await behind();
  expect(await dav.put('/a.txt', 'new')).toBe(204);
  relay.habit = refusing(201, ({ method }) => method === 'MKCOL');
  await dav.status('MKCOL', '/again');
  expect([await dav.put('/again/b.txt', 'bee'), await dav.transfer('MOVE', '/a.txt', '/again/a.txt')]).toEqual([
    409, 409,
  ]);
  expect(disk('a.txt')).toBe('new');
});
