import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Readable } from 'node:stream';
import Sqlite from 'better-sqlite3';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { freePort } from '../../support/ports.ts';
import { query, startPostgres } from '../../support/postgres.ts';
import { openRaw, sendRaw } from '../../support/raw-request.ts';
import { passOn, startRelay } from '../../support/relay.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { runServer, startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/** The files below a folder, hidden ones too, but for those in the trash. */
function filesIn(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  const files = paths.filter((path) => !path.includes('.ocm-trash') && statSync(path).isFile());
  return Object.fromEntries(files.map((path) => [relative(folder, path), readFileSync(path, 'utf8')]));
}

const store = await startStore('apache', { users: ['alice', 'bob'] });
/** Gives true if it has dealt with the request. */
let fault = null;
const seen = [];
const relay = await startRelay(store.port, async (relayed) => {
  seen.push(relayed.request.url);
  if (!(await fault?.(relayed.request, relayed))) await passOn(relayed);
});
const url = `http://127.0.0.1:${relay.port}/dav/`;
const sidecar = await startSidecar({
  config: { store: { ...store.config, url, rescanSeconds: 3600 }, trash: { days: 0 } },
});
const intents = () => sidecar.app.db.sql.selectFrom('writeIntents').selectAll().execute();
const TREE = { 'new/a.txt': 'new a', 'new/sub/b.txt': 'new b', 'old/a.txt': 'old a', 'x.txt': 'x', 'dir/y.txt': 'y' };
let count = 0;

/** A new copy of `TREE`, shared for writing, with its folder `old` shared again. */
async function prepare() {
  const top = `case${++count}`;
  store.write(Object.fromEntries(Object.entries(TREE).map(([path, text]) => [`alice/${top}/${path}`, text])));
  const [outer, inner] = [await share(sidecar, top), await share(sidecar, `${top}/old`)];
  // The first write also probes the store.
  await outer.put('/x.txt', 'x');
  const folder = join(store.directory, 'alice', top);
  const passed = (method, path, to, headers = { authorization: basic('alice') }) =>
    sendRaw(sidecar.url, method, `/dav/alice/${top}/${path}/`, {
      ...(to && { destination: `/dav/alice/${top}/${to}/` }),
      ...headers,
    }).then(({ status }) => status);
  return { top, outer, inner, folder, passed, files: () => filesIn(folder) };
}

/** Holds each request that `matches` until `release` is called. */
function hold(matches) {
  const held = { arrived: 0, release: null };
  const released = new Promise((resolve) => (held.release = resolve));
  fault = async (request) => matches(request) && ++held.arrived && released.then(() => false);
  return held;
}

const answering =
  (matches, status) =>
  (request, { answer }) =>
    matches(request) && !answer({ status });
const isMove =
  (from) =>
  ({ method, url }) =>
    method === 'MOVE' && url.includes(from);

beforeEach(() => {
  fault = null;
});

describe('the old destination stays', () => {
  test.each([
    ['a COPY of a folder is refused', 'COPY', '/new', '/old', ({ method }) => method === 'COPY', 507],
    ['a COPY of a folder is confirmed and not made', 'COPY', '/new', '/old', ({ method }) => method === 'COPY', 201],
    [
      'a COPY of a file is confirmed and not made',
      'COPY',
      '/x.txt',
      '/old/a.txt',
      ({ method }) => method === 'COPY',
      204,
    ],
    ['the source cannot be moved', 'MOVE', '/new', '/old', isMove('/new/'), 403],
    ['a MOVE of a folder is confirmed and not made', 'MOVE', '/new', '/old', isMove('/new/'), 201],
    ['a MOVE of a file is confirmed and not made', 'MOVE', '/x.txt', '/old/a.txt', isMove('/x.txt'), 201],
    ['it cannot be set aside', 'MOVE', '/x.txt', '/old', isMove('/old/'), 507],
  ])('when %s', async (_, method, from, to, matches, status) => {
    const { outer, inner, files } = await prepare();
    fault = answering(matches, status);
    expect(await outer.transfer(method, from, to)).toBeGreaterThan(400);
    expect([files(), await inner.read('/a.txt')]).toEqual([TREE, 'old a']);
  });

  test('when the store confirms a copy that lacks a file', async () => {
    const { outer, folder, files } = await prepare();
    fault = async ({ method, headers }, { forward, answer }) => {
      if (method !== 'COPY') return false;
      const reply = await forward();
      rmSync(join(folder, headers.destination.split('/').at(-2), 'sub/b.txt'));
      return !answer(reply);
    };
    expect([await outer.transfer('COPY', '/new', '/old'), files()]).toEqual([507, TREE]);
  });

  test('when it cannot be put back at once, and its share waits for it across a restart', async () => {
    const { outer, inner, files } = await prepare();
    fault = answering(({ method, url }) => method === 'MOVE' && !url.endsWith('/old/'), 500);
    expect(await outer.transfer('MOVE', '/new', '/old')).toBe(503);
    await sidecar.restart();
    expect([await inner.status('GET', '/a.txt'), await outer.status('MKCOL', '/old')]).toEqual([503, 503]);
    fault = null;
    await eventually(async () => expect([files(), await inner.read('/a.txt')]).toEqual([TREE, 'old a']));
  });

  test('under a new name, when something else has taken its own meanwhile', async () => {
    const { top, outer, inner, files } = await prepare();
    fault = (request, { answer }) => {
      if (!isMove('/new/')(request)) return false;
      store.write({ [`alice/${top}/old/a.txt`]: 'private' });
      return !answer({ status: 412 });
    };
    await outer.transfer('MOVE', '/new', '/old');
    const recovered = Object.entries(files()).filter(([path]) => /^old \(recovered \w{8}\)\/a.txt$/.test(path));
    expect([recovered[0]?.[1], await inner.status('GET', '/a.txt')]).toEqual(['old a', 503]);
  });

  test('when the request that sets it aside arrives after the sidecar has given up', async () => {
    const { outer, files } = await prepare();
    let late = null;
    fault = async (request, { read, cut, forward }) => {
      if (!isMove('/old/')(request)) return false;
      const body = await read();
      late = () => forward(body);
      return !cut();
    };
    expect(await outer.transfer('MOVE', '/new', '/old')).toBe(503);
    fault = null;
    expect((await late()).status).toBe(201);
    await eventually(() => expect(files()).toEqual(TREE));
  });
});

describe('a share', () => {
  test('opens its own folder while a copy grows, and never the copy', async () => {
    const { outer, inner } = await prepare();
    const copy = hold(({ method }) => method === 'COPY');
    const copying = outer.transfer('COPY', '/new', '/old');
    await eventually(() => expect(copy.arrived).toBe(1));
    expect(await inner.read('/a.txt')).toBe('old a');
    const removal = hold(({ method }) => method === 'DELETE');
    copy.release();
    await eventually(() => expect(removal.arrived).toBe(1));
    expect(await inner.status('GET', '/a.txt')).toBe(503);
    removal.release();
    expect([await copying, await inner.status('GET', '/a.txt')]).toEqual([204, 401]);
  });

  test.each([
    ['through a share', ({ outer }) => outer.status('DELETE', '/old')],
    ['on pass-through', ({ passed }) => passed('DELETE', 'old')],
  ])('ends when the answer to a DELETE %s is lost, and the store is then down', async (_, remove) => {
    const context = await prepare();
    let isDown = false;
    fault = async ({ method }, { forward, cut }) => {
      if (method === 'DELETE') isDown = Boolean(await forward());
      return isDown && !cut();
    };
    expect(await remove(context)).toBe(503);
    await sidecar.stop();
    fault = null;
    await sidecar.start();
    await eventually(async () => expect(await context.inner.status('GET', '/a.txt')).toBe(401));
  });

  test.each([
    ['DELETE', ({ outer }) => outer.status('DELETE', '/old')],
    ['MOVE', ({ passed }) => passed('MOVE', 'old', 'renamed')],
  ])('is held if a new folder has its name by the time that an unanswered %s is settled', async (name, write) => {
    const context = await prepare();
    utimesSync(join(context.folder, 'old'), 1000, 1000);
    let isDown = false;
    fault = async ({ method }, { forward, cut }) => {
      if (method === name) isDown = Boolean(await forward());
      return isDown && !cut();
    };
    expect(await write(context)).toBe(503);
    await sidecar.stop();
    store.write({ [`alice/${context.top}/old/a.txt`]: 'private' });
    fault = null;
    await sidecar.start();
    const { sent } = sidecar.app.sharing;
    await eventually(async () => expect((await sent.get(context.inner.id, undefined)).heldFor).toBe('missing'));
  });

  test.each([
    ['DELETE through a share', ({ outer }) => outer.status('DELETE', '/old')],
    ['DELETE on pass-through', ({ passed }) => passed('DELETE', 'old')],
    ['MOVE on pass-through', ({ passed }) => passed('MOVE', 'old', 'renamed')],
    ['COPY on pass-through', ({ passed }) => passed('COPY', 'new', 'old')],
  ])('keeps a %s from the store while the database cannot be written', async (_, write) => {
    const context = await prepare();
    const other = new Sqlite(join(sidecar.input.dataDir, 'ocm-sidecar.db'));
    other.exec("create trigger full before insert on writeIntents begin select raise(fail, 'full'); end");
    const status = await write(context).finally(() => other.exec('drop trigger full').close());
    expect([status, context.files()]).toEqual([503, TREE]);
  });

  test.each([{}, { authorization: basic('alice', 'wrong') }])(
    'is not paused or held by a stranger: %o',
    async (login) => {
      const { inner, passed } = await prepare();
      const before = (await intents()).length;
      const writes = hold(({ method }) => method !== 'PROPFIND' && method !== 'GET');
      const attempts = [passed('DELETE', 'old', undefined, login), passed('COPY', 'new', 'old', login)];
      await eventually(() => expect(writes.arrived).toBe(2));
      expect(await inner.read('/a.txt')).toBe('old a');
      writes.release();
      expect([await Promise.all(attempts), (await intents()).length <= before]).toEqual([[401, 401], true]);

      fault = ({ method }, { cut }) => method === 'COPY' && !cut();
      expect([await passed('COPY', 'new', 'old', login), await inner.read('/a.txt')]).toEqual([503, 'old a']);
    },
  );

  describe('under a login that only the store can check', () => {
    const LOGINS = [
      { authorization: 'Digest username="alice", response="genuine"' },
      { authorization: 'Bearer genuine' },
      { cookie: 'session=genuine' },
    ];
    /** The store behind the relay knows only Basic. */
    function acceptGenuine({ rawHeaders }) {
      const at = rawHeaders.findIndex((value) => value.includes('genuine'));
      if (at > 0) rawHeaders.splice(at - 1, 2, 'Authorization', basic('alice'));
    }

    test.each(LOGINS)('does not open the folder that replaces its own: %o', async (login) => {
      const { inner, passed } = await prepare();
      let read = null;
      fault = async (request, { forward, answer }) => {
        acceptGenuine(request);
        if (request.method !== 'COPY') return false;
        const reply = await forward();
        read = await inner.status('GET', '/a.txt');
        return !answer(reply);
      };
      expect([await passed('COPY', 'new', 'old', login), read]).toEqual([204, 503]);
      expect(await inner.status('GET', '/a.txt')).toBe(401);
    });

    test('stays open through a stream of forged writes', async () => {
      const { inner, passed } = await prepare();
      const statuses = [];
      const forge = async () => {
        while (statuses.length < 8) statuses.push(await passed('COPY', 'new', 'old', { cookie: 'session=forged' }));
      };
      const forging = Promise.all([forge(), forge(), forge()]);
      let readsMeanwhile = 0;
      for (; statuses.length < 8; readsMeanwhile++) expect(await inner.read('/a.txt')).toBe('old a');
      await forging;
      expect([new Set(statuses), readsMeanwhile > 8]).toEqual([new Set([401]), true]);
    });

    test('stays paused after a write with no answer, but not again after the next', async () => {
      const [first, second] = [await prepare(), await prepare()];
      fault = ({ method }, { cut }) => method === 'COPY' && !cut();
      for (const { passed } of [first, second]) expect(await passed('COPY', 'new', 'old', LOGINS[1])).toBe(503);
      expect([await first.inner.status('GET', '/a.txt'), await second.inner.read('/a.txt')]).toEqual([503, 'old a']);
    });
  });

  test('is not held by a stranger who breaks off a body, whatever changes in its folder afterwards', async () => {
    const { top, inner } = await prepare();
    const headers = { destination: `/dav/alice/${top}/old/`, 'content-length': 10, expect: '100-continue' };
    const request = openRaw(sidecar.url, 'COPY', `/dav/alice/${top}/new/`, headers);
    await once(request, 'continue');
    request.write('half', () => request.destroy());
    await eventually(() => expect(JSON.stringify(sidecar.logs)).toContain(`/dav/alice/${top}/new/`));
    expect((await intents()).filter(({ path }) => path.includes(top))).toEqual([]);
    expect([await inner.put('/b.txt', 'b'), await inner.read('/b.txt')]).toEqual([201, 'b']);
  });

  test.each(['DELETE', 'MKCOL', 'MOVE'])('that is revoked stops a %s that waits for a lock', async (method) => {
    const { top, outer, files } = await prepare();
    const [doomed, target] = [await share(sidecar, top), method === 'MKCOL' ? '/free' : '/dir'];
    const copy = hold((request) => request.method === 'COPY');
    const copying = outer.transfer('COPY', '/new', target);
    await eventually(() => expect(copy.arrived).toBe(1));
    const locking = vi.spyOn(sidecar.app.writes, 'lock');
    const waiting = method === 'MOVE' ? doomed.transfer(method, '/old', target) : doomed.status(method, target);
    await eventually(() => expect(locking).toHaveBeenCalled());
    locking.mockRestore();
    await Promise.all([expect(waiting).rejects.toThrow(), sidecar.app.sharing.sent.revoke(doomed.id, undefined)]);
    copy.release();
    await copying;
    expect(await outer.status('MKCOL', target)).toBe(405);
    expect(files()).toMatchObject({ 'old/a.txt': 'old a', [`${target.slice(1)}/a.txt`]: 'new a' });
  });
});

test('a plain write costs the store few requests', async () => {
  store.write({ 'bob/cheap/': '' });
  const site = await startSidecar({ config: { store: { ...store.config, url }, trash: { days: 0 } } });
  const files = site.app.files.home('bob');
  const path = (name) => pathFromText(`cheap/${name}`);
  const write = (name) => files.write(path(name), { body: Readable.from([Buffer.from('x')]), size: 1 });
  await write('first');
  const costs = [];
  for (const change of [
    () => write('a'),
    () => files.makeFolder(path('b')),
    () => files.move(path('a'), path('c')),
    () => files.remove(path('c')),
  ]) {
    seen.length = 0;
    await change();
    costs.push(seen.filter((url) => url.includes('/bob/')).length);
  }
  expect(costs).toEqual([2, 2, 3, 2]);
});

test.each([
  ['url and home', { url, home: '/{user}' }, { url: `${url}alice/`, home: '/' }, '/dav/alice'],
  ['home alone', { url, home: '/alice' }, { url, home: '/{user}' }, '/dav/alice'],
])('a deletion ends a share after a change of %s', async (name, before, after, home) => {
  store.write({ [`alice/${name[0]}/shared/`]: '' });
  const site = await startSidecar({ users: ['alice'], config: { store: { ...store.config, ...before } } });
  const { id } = await share(site, `${name[0]}/shared`);
  await site.restart({ store: after });
  await sendRaw(site.url, 'DELETE', `${home}/${name[0]}/`, { authorization: basic('alice') });
  expect((await site.app.sharing.sent.get(id, undefined)).state).toBe('revoked');
});

test('a deletion finds the shares below it under a collation that sorts "aa" last and digits by value', async () => {
  const server = await startPostgres();
  await query(server, "create database da template template0 locale_provider icu icu_locale 'da-DK-u-kn'");
  const names = Array.from({ length: 40 }, (_, index) => `top/notes${index}`);
  const files = Object.fromEntries(names.map((name) => [`alice/${name}/`, '']));
  const site = await startSidecar({ users: ['alice'], files, config: { database: new URL('da', server).href } });
  for (const name of names) await share(site, name);
  await sendRaw(site.url, 'DELETE', '/dav/alice/top/', { authorization: basic('alice') });
  expect(await site.app.sharing.sent.list({ live: true })).toEqual([]);
  await site.stop();
});

test('on a store that ignores case, two spellings are one location', async () => {
  const [directory, port] = [scratchFolder(), await freePort()];
  writeFiles(directory, { 'alice/Docs/Report.txt': 'text', 'alice/Docs/Plans/a.txt': 'a', 'alice/Docs/Old/': '' });
  const flags = ['--addr', `127.0.0.1:${port}`, '--baseurl', '/dav', '--vfs-case-insensitive', '--config', ''];
  flags.push('--dir-cache-time', '0s');
  await runServer(
    ['rclone', 'serve', 'webdav', directory, ...flags, '--user', 'alice', '--pass', 'alice-password'],
    port,
  );
  const config = { url: `http://127.0.0.1:${port}/dav/`, username: 'alice', password: 'alice-password' };
  const site = await startSidecar({ users: ['alice'], config: { store: config } });
  const [docs, plans, old] = [
    await share(site, 'Docs'),
    await share(site, 'docs/plans'),
    await share(site, 'Docs/Old'),
  ];

  expect(await docs.transfer('MOVE', '/Report.txt', '/report.txt')).toBe(201);
  expect(await docs.transfer('COPY', '/report.txt', '/REPORT.txt')).toBe(403);
  expect(await docs.transfer('MOVE', '/Plans/a.txt', '/PLANS')).toBe(403);
  expect(await docs.transfer('MOVE', '/Plans', '/PLANS')).toBe(201);
  expect(await docs.transfer('MOVE', '/plans', '/Moved')).toBe(201);
  expect(filesIn(directory)).toEqual({ 'alice/Docs/report.txt': 'text', 'alice/Docs/Moved/a.txt': 'a' });
  expect(await plans.read('/a.txt')).toBe('a');
  await sendRaw(site.url, 'DELETE', '/dav/ALICE/DOCS/old/', { authorization: basic('alice') });
  expect(await old.status('PROPFIND', '/', { depth: '0' })).toBe(401);
});
