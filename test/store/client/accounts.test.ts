import { describe, expect, test } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { createStore } from '../../../src/store/index.ts';
import { cleanUpLater } from '../../support/cleanup.ts';
import { testRuntime } from '../../support/runtime.ts';
import { basic } from '../../support/site.ts';
import { startScriptedStore } from './scripted-store.ts';

const SERVICE = { username: 'ocm', password: 'ocm-password' };

async function connect(config = SERVICE, users = []) {
  const server = await startScriptedStore();
  const store = await createStore(await testRuntime({ users, config: { store: { url: server.url, ...config } } }));
  cleanUpLater(store.stop);
  return { server, store };
}

const admitting = (admits) => (request, response) =>
  !admits(request.headers.authorization) && response.writeHead(401).end();
const knownLogins = admitting((login) => [basic('alice'), basic('ocm')].includes(login));

describe('sign-in by store password', () => {
  test("asks for the user's home with their login alone, and never guesses for a real name", async () => {
    const { server, store } = await connect({ ...SERVICE, headers: { 'X-Remote-User': '{user}' } });
    server.script = knownLogins;
    expect(await store.checkPassword('alice', 'alice-password')).toBe(true);
    const logins = server.requests.map(({ headers }) => atob(headers.authorization?.slice(6) ?? '')).sort();
    expect(logins).toEqual(['', 'alice:alice-password', expect.stringMatching(/^ocm-probe-\w+:\w+$/)]);
    for (const { method, url, headers } of server.requests) {
      expect([method, url, headers.depth, headers['x-remote-user']]).toEqual([
        'PROPFIND',
        '/dav/alice/',
        '0',
        undefined,
      ]);
    }
    expect(await store.checkPassword('alice', 'wrong')).toBe(false);
  });

  test.each([
    ['no login', (login) => login === undefined || login === basic('alice')],
    ['any login', (login) => login !== undefined],
  ])('is refused by a store that takes %s', async (_, admits) => {
    const { server, store } = await connect();
    server.script = admitting(admits);
    await expect(store.checkPassword('alice', 'alice-password')).rejects.toMatchObject({ code: 'store_is_open' });
  });

  test.each([200, 302, 500, 503])('takes a %i for an outage, not for a verdict', async (status) => {
    const { server, store } = await connect();
    server.script = (_, response) => response.writeHead(status).end();
    await expect(store.checkPassword('alice', 'alice-password')).rejects.toMatchObject({ status: 503 });
    await expect(store.ping()).rejects.toMatchObject({ status: 503 });
  });

  test('admits the service account only if it is listed', async () => {
    for (const users of [[], ['ocm']]) {
      const { server, store } = await connect(SERVICE, users);
      server.script = knownLogins;
      expect(await store.checkPassword('ocm', 'ocm-password')).toBe(users.length > 0);
    }
  });
});

describe('homes', () => {
  test('are found on a store that closes each connection just as it is used again', async () => {
    const { server, store } = await connect();
    const used = new WeakSet();
    server.script = ({ socket }) => (used.has(socket) ? socket.destroy() : !used.add(socket));
    expect([await store.homeExists('alice'), await store.homeExists('alice')]).toEqual([true, true]);
    expect(server.requests).toHaveLength(3);
  });

  test('a name that is not one safe segment never reaches the store', async () => {
    const { server, store } = await connect();
    for (const name of ['..', 'a/b', '', '.DAV', 'a:b', 'alice ', 'a\nb']) {
      expect([await store.homeExists(name), await store.checkPassword(name, 'x')]).toEqual([false, false]);
      expect(() => store.home(name)).toThrow(expect.objectContaining({ code: 'bad_user' }));
    }
    expect(server.requests).toEqual([]);
    expect(store.home("$'x")).toEqual(["$'x"]);
  });

  test('a home that all share admits only listed users', async () => {
    const { store } = await connect({ ...SERVICE, home: '/team' }, ['alice']);
    expect([store.admits('alice'), store.admits('bob'), store.admits('constructor')]).toEqual([true, false, false]);
    expect([store.home('alice'), await store.homeExists('bob')]).toEqual([['team'], false]);
  });

  test.each([401, 403])('a %i to the service account is an outage, not an unknown user', async (status) => {
    const { server, store } = await connect();
    server.script = (_, response) => response.writeHead(status).end();
    await expect(store.homeExists('alice')).rejects.toMatchObject({ status: 503 });
  });
});

test('sends a token, and headers that name the owner', async () => {
  const { server, store } = await connect({ token: 't0ken', headers: { 'X-User': 'u={user}', 'X-Key': 'k' } });
  await store.spaces.open('home:zoë', 'zoë').backend.stat(pathFromText('a.txt'));
  const [{ url, headers }] = server.requests;
  expect([url, headers.authorization, headers['x-key']]).toEqual(['/dav/zo%C3%AB/a.txt', 'Bearer t0ken', 'k']);
  expect(Buffer.from(headers['x-user'], 'latin1').toString()).toBe('u=zoë');
});
