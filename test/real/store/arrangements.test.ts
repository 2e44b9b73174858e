import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { findArrangement } from '../../../src/cli/arrangement.ts';
import { checkStore } from '../../../src/cli/checks/store.ts';
import { loadConfig } from '../../../src/config/load.ts';
import { configSchema } from '../../../src/config/schema.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { startFakePeer } from '../../support/fake-peer.ts';
import { signedIn } from '../../support/page-client.ts';
import { freePort } from '../../support/ports.ts';
import { basic, passwordOf, startSidecar } from '../../support/sidecar.ts';
import { BIN, spawnSidecar } from '../../support/spawn.ts';
import { startStore } from '../../support/stores.ts';
import { clientOfEachWorker, soon } from '../../support/workers.ts';
import { send, share } from '../../webdav/sent/recipient.ts';
import { imitate, loginOf, ownRoots } from './imitation.ts';

let store = null;
let jailed = null;
beforeAll(async () => {
  const files = {
    'alice/Plans/a.txt': "alice's",
    'bob/Plans/a.txt': "bob's",
    'alice/Work/a.txt': 'a',
    'bob/Work/a.txt': 'b',
  };
  store = await startStore('apache', { users: ['alice', 'bob'], files });
  jailed = await imitate(store, ownRoots);
});

const own = (username) => ({ username, password: passwordOf(username) });
const configOf = (section) => configSchema.parse({ publicUrl: 'http://127.0.0.1:1', store: section });
const lines = (findings) => findings.map(({ status, check, message }) => `${status} ${check}: ${message}`).join('\n');

function command(args, input, cwd = scratchFolder()) {
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) => resolve({ status: error?.code ?? 0, stdout, stderr, cwd });
    execFile(process.execPath, [BIN, ...args], { cwd }, done).stdin.end(input);
  });
}

async function init(flags, input = '') {
  const result = await command(['init', '--public-url', `http://127.0.0.1:${await freePort()}`, ...flags], input);
  expect(result.status, result.stdout + result.stderr).toBe(0);
  return { ...result, config: loadConfig(join(result.cwd, 'ocm-sidecar.yaml')) };
}

test('the arrangement of a store is worked out from a login', async () => {
  const confined = await imitate(store, (request, response) => {
    const [, , home] = request.url.split('/');
    if (home && home !== loginOf(request)) response.writeHead(403).end();
  });
  const alice = { user: 'alice', password: passwordOf('alice') };
  const cases = [
    [store.config, {}, { home: '/{user}' }],
    [store.config, alice, { home: '/{user}' }],
    [{ ...store.config, url: jailed.url }, alice, { home: '/{user}', userHome: '/' }],
    [{ url: jailed.url, ...own('alice') }, {}, { actAs: 'user', userHome: '/' }],
    [{ url: jailed.url, ...own('alice') }, { user: 'bob' }, { actAs: 'user', userHome: '/' }],
    [{ url: confined.url, ...own('alice') }, {}, { actAs: 'user', userHome: '/{user}' }],
    [{ url: `${confined.url}alice/`, ...own('alice') }, {}, { actAs: 'user', userHome: '/{user}', url: confined.url }],
  ];
  for (const [section, tried, keys] of cases)
    expect((await findArrangement(configOf(section).store, tried)).keys).toEqual(keys);
});

test('`init` finds own roots, `doctor` fails without them, and a DELETE ends only its own user’s share', async () => {
  const flags = [
    '--store-url',
    jailed.url,
    '--store-username',
    'ocm',
    '--store-password',
    store.password,
    '-u',
    'alice',
  ];
  const { config, stdout } = await init(flags, `${passwordOf('alice')}\n`);
  expect([config.store.userHome, config.store.refuseServiceLogin]).toEqual(['/', true]);
  expect(stdout).toMatch(/Each login has its own root.*ok +sign-in/s);
  const alice = { user: 'alice', password: passwordOf('alice') };
  expect(lines(await checkStore(configOf({ ...store.config, url: jailed.url }), alice, true))).toMatch(
    /failed sign-in/,
  );
  expect(lines(await checkStore(configOf(store.config), alice, true))).toMatch(/warning pass-through: .*home of bob/);

  const sidecar = await startSidecar({ config: { store: { ...store.config, url: jailed.url, userHome: '/' } } });
  const shares = [await share(sidecar, 'Work'), await share(sidecar, 'Work', { user: 'bob' })];
  expect((await send(sidecar.port, 'DELETE', '/dav/Work/', { authorization: basic('bob') })).status).toBe(204);
  expect([await shares[0].status('GET', '/a.txt'), await shares[1].status('GET', '/a.txt')]).toEqual([200, 401]);
});

test('`init` keeps no login that reaches only its own home', async () => {
  const { config, stdout } = await init(
    ['--store-url', jailed.url, '--store-username', 'bob'],
    `${passwordOf('bob')}\n`,
  );
  expect([config.store.actAs, config.store.userHome, config.store.password]).toEqual(['user', '/', undefined]);
  expect(stdout).toMatch(/reaches only its own home.*actAs: user/);
});

test('a store with no login is found, shown with its quirks, and never passed through', async () => {
  const xrootd = await startStore('xrootd');
  const { config, cwd } = await init(['--store-url', xrootd.url, '-u', 'alice']);
  expect(config.store).toMatchObject({ open: true, home: '/{user}' });
  const { stdout } = await command(['doctor', '-u', 'alice'], `${config.users.alice.password}\n`, cwd);
  expect(stdout).toMatch(/ok +sign-in: alice.*ok +quirks: rawDestination: It does not decode/s);

  const sidecar = await startSidecar({ config: { store: { ...xrootd.config, passThrough: true } } });
  expect((await send(sidecar.port, 'PROPFIND', '/dav/alice/', { depth: '0' })).status).toBe(404);
  expect(await sidecar.app.store.checkPassword('alice', 'anything')).toBe(false);
});

test("with `actAs: user`, shares use their owner's kept login, and pause at its first refusal", async () => {
  const sidecar = await startSidecar({ config: { store: { url: jailed.url, actAs: 'user', userHome: '/' } } });
  const { users, db } = sidecar.app;
  const alice = await signedIn(sidecar, 'alice');
  expect((await alice.open('files')).text).toContain('Plans');
  await expect(share(sidecar, 'Plans')).rejects.toMatchObject({ code: 'not_connected' });
  expect((await alice.open('share?path=/Plans')).text).toMatch(/Connect your login.*keeps your password/);
  expect((await alice.submit('settings/connect', { password: 'wrong' })).text).toContain('does not take that password');
  const next = encodeURIComponent('/ocm/ui/share?path=/Plans');
  expect((await alice.submit(`settings/connect?next=${next}`, { password: passwordOf('alice') })).text).toContain(
    'Share “Plans”',
  );

  writeFileSync(join(sidecar.folder, 'ocm-sidecar.yaml'), stringify(sidecar.input));
  expect((await command(['user', 'connect', 'bob'], `${passwordOf('bob')}\n`, sidecar.folder)).status).toBe(0);
  expect(JSON.stringify(await db.sql.selectFrom('storeLogins').selectAll().execute())).not.toContain('-password');
  const [hers, his] = [await share(sidecar, 'Plans'), await share(sidecar, 'Plans', { user: 'bob' })];
  expect([await hers.put('/b.txt', 'new'), await hers.read('/a.txt'), await his.read('/a.txt')]).toEqual([
    201,
    "alice's",
    "bob's",
  ]);
  expect(readFileSync(join(store.directory, 'alice/Plans/b.txt'), 'utf8')).toBe('new');

  let refusals = 0;
  jailed.habit = (request, response) => {
    if (request.headers.authorization === basic('alice'))
      return void response.writeHead(401, { count: ++refusals }).end();
    if (request.headers.authorization === basic('alice', 'changed')) request.headers.authorization = basic('alice');
    return ownRoots(request);
  };
  for (let tries = 0; tries < 3; tries++) expect(await hers.status('GET', '/a.txt')).toBe(503);
  expect([refusals, await his.status('GET', '/a.txt')]).toEqual([1, 200]);
  expect(await users.alerts.list('alice')).toMatchObject([{ kind: 'login-refused' }]);
  await sidecar.restart();
  expect([await hers.status('GET', '/a.txt'), refusals]).toEqual([503, 1]);

  await send(sidecar.port, 'GET', '/ocm/api/v1/inbox', { authorization: basic('alice', 'changed') });
  expect([await hers.status('GET', '/a.txt'), await sidecar.app.users.alerts.list('alice')]).toEqual([200, []]);
  await sidecar.app.users.connections.disconnect('alice');
  expect(await hers.status('GET', '/a.txt')).toBe(503);
  jailed.habit = ownRoots;
});

test('with `actAs: user` and workers, a copy gets the password that another worker than the leader has checked', async () => {
  const config = { workers: 2, store: { url: jailed.url, actAs: 'user', userHome: '/' } };
  const sidecar = await spawnSidecar({ config });
  const [, other] = await clientOfEachWorker(sidecar);
  async function api(method, path, body = undefined) {
    const headers = { authorization: basic('bob'), ...(body && { 'content-type': 'application/json' }) };
    const { status, text } = await other.send(method, `/ocm/api/v1${path}`, headers, body && JSON.stringify(body));
    expect(status, text).toBeLessThan(300);
    return JSON.parse(text);
  }

  const peer = await startFakePeer({ product: 'plain' });
  peer.on('PROPFIND /empty*', ({ url }) => ({
    status: 207,
    body: `<multistatus xmlns="DAV:"><response><href>${url}</href><propstat><prop><resourcetype><collection/></resourcetype></prop><status>HTTP/1.1 200 OK</status></propstat></response></multistatus>`,
  }));
  const protocol = { name: 'multi', webdav: { uri: `${peer.url}/empty`, sharedSecret: 's', permissions: ['read'] } };
  await api('GET', '/inbox');
  await peer.post(`${sidecar.url}/ocm/shares`, peer.share(`bob@${sidecar.host}`, { resourceType: 'folder', protocol }));
  const [{ id: shareId }] = await api('GET', '/inbox');
  await api('POST', `/inbox/${shareId}/accept`);

  const { id } = await api('POST', '/copies', { shareId, destination: '/Copied' });
  const outcome = await soon(async () => {
    const { state, reason } = await api('GET', `/copies/${id}`);
    return state === 'done' || reason ? { state, reason } : Promise.reject();
  });
  expect(outcome).toMatchObject({ state: 'done' });
  expect(existsSync(join(store.directory, 'bob/Copied'))).toBe(true);
  await sidecar.stop();
});

test("with `actAs: user`, a leaver's shares pass to a colleague once both logins are connected", async () => {
  store.write({ 'alice/Handed/sub/a.txt': 'a', 'alice/Handed/b.txt': 'b' });
  const onDisk = (path) => join(store.directory, path);
  utimesSync(onDisk('alice/Handed/b.txt'), 1e9, 1e9);
  const sidecar = await startSidecar({ config: { store: { url: jailed.url, actAs: 'user', userHome: '/' } } });
  const connect = (user) => sidecar.app.users.connections.connect(user, passwordOf(user), '127.0.0.1');
  const transfer = () => sidecar.app.sharing.sent.transfer('alice', 'bob');
  await connect('alice');
  const [folder, file] = [await share(sidecar, 'Handed'), await share(sidecar, 'Handed/sub/a.txt')];
  await expect(transfer()).rejects.toMatchObject({
    status: 409,
    code: 'not_connected',
    message: expect.stringContaining('bob'),
  });
  await connect('bob');

  jailed.habit = (request, response) =>
    request.method === 'PUT' && request.url.includes('/Handed/sub/')
      ? void response.writeHead(507).end()
      : ownRoots(request);
  await expect(transfer()).rejects.toMatchObject({ status: 507 });
  expect([await folder.read('/sub/a.txt'), existsSync(onDisk('bob/From alice/Handed'))]).toEqual(['a', false]);

  // The owner saves a file on the disk after it has been copied.
  let duringCopy: Promise<number> | undefined;
  jailed.habit = (request) => {
    if (request.method === 'GET' && request.url.endsWith('/sub/a.txt') && !duringCopy) {
      writeFileSync(onDisk('alice/Handed/b.txt'), 'changed');
      duringCopy = folder.put('/late.txt', 'late');
    }
    return ownRoots(request);
  };
  await expect(transfer()).rejects.toMatchObject({ code: 'source_left' });
  jailed.habit = ownRoots;
  const copy = 'bob/From alice (2)/Handed';
  expect(existsSync(onDisk(`${copy}/late.txt`))).toBe((await duringCopy) === 201);
  expect(readdirSync(onDisk('alice/Handed')).filter((name) => name !== '.DAV')).toEqual(['b.txt']);
  await sidecar.app.users.connections.disconnect('alice');
  expect([await folder.read('/b.txt'), await file.read(''), await folder.put('/c.txt', 'c')]).toEqual(['b', 'a', 201]);
  expect((await folder.stat('/b.txt')).getlastmodified).toBe(new Date(1e12).toUTCString());
  expect(readFileSync(onDisk(`${copy}/c.txt`), 'utf8')).toBe('c');
});

test('with `actAs: user`, a shared home is transferred too, and its own folder stays', async () => {
  const sidecar = await startSidecar({ config: { store: { url: jailed.url, actAs: 'user', userHome: '/' } } });
  for (const user of ['alice', 'bob']) await sidecar.app.users.connections.connect(user, passwordOf(user), '127.0.0.1');
  const home = await share(sidecar, '/');
  const [{ to }] = (await sidecar.app.sharing.sent.transfer('alice', 'bob')).moved;
  expect([
    await home.read('/Work/a.txt'),
    readFileSync(join(store.directory, 'bob', to, 'Work/a.txt'), 'utf8'),
  ]).toEqual(['a', 'a']);
  expect(readdirSync(join(store.directory, 'alice')).filter((name) => name !== '.DAV')).toEqual(['.ocm-trash']);
});
