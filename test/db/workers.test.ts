// What two workers must have in common, on the built program. This file runs on SQLite and on PostgreSQL.
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { readMasterKey } from '../../src/crypto/key-files.ts';
import { MAX_WRONG_PASSWORDS } from '../../src/users/throttle.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, writeFiles } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { clientOfEachWorker, soon } from '../support/workers.ts';

const peer = await startFakePeer({ product: 'plain' });
const sidecar = await spawnSidecar({
  users: ['alice', 'bob', 'carol', 'dave', 'erin'],
  config: { workers: 2 },
});
let [leader, other] = [];
// A request that is cut takes its connection with it, and the next might reach either worker.
beforeEach(async () => {
  [leader, other] = await clientOfEachWorker(sidecar);
});
const operator = `Bearer ${readMasterKey(sidecar.input).operatorCredential}`;

async function api(worker, method, path, body = undefined, authorization = operator) {
  const headers = { authorization, ...(body && { 'content-type': 'application/json' }) };
  const { status, text } = await worker.send(method, `/ocm/api/v1${path}`, headers, body && JSON.stringify(body));
  expect(status, text).toBeLessThan(300);
  return JSON.parse(text);
}

let made = 0;

async function share({ user = 'alice', files = {}, ...options } = {}) {
  const path = `/folder-${++made}`;
  const directory = join(sidecar.files, user, path);
  writeFiles(directory, { 'a.txt': 'first', 'deep/': '', ...files });
  const fields = { path, shareWith: `bob@${peer.host}`, write: true, ...options };
  const { id } = await api(other, 'POST', `/shares?user=${user}`, fields);
  const offers = peer.received('/shares').filter(({ json }) => json.providerId === id);
  expect(offers).toHaveLength(1);
  const authorization = `Bearer ${offers[0].json.protocol.webdav.sharedSecret}`;
  const send = (worker, method = 'GET', name = 'a.txt', headers = {}, body = undefined) =>
    worker.send(method, `/ocm/dav/${name}`, { authorization, ...headers }, body);
  return { id, path, directory, authorization, send };
}

async function appPassword(user) {
  const { id, password } = await api(leader, 'POST', '/app-passwords', { label: `app ${++made}` }, basic(user));
  return { id, use: (worker) => worker.send('GET', '/ocm/api/v1/shares', { authorization: basic(user, password) }) };
}

const put =
  ({ send }) =>
  (worker) =>
    send(worker, 'PUT', 'new.txt', {}, 'x');

/** Each gives a way to use some access, and the request that takes that access away. */
const NARROWINGS = {
  async 'a revocation'() {
    const { id, send } = await share();
    return { use: send, change: ['DELETE', `/shares/${id}`] };
  },
  async 'a change to read-only'() {
    const shared = await share();
    return { use: put(shared), change: ['PATCH', `/shares/${shared.id}`, { write: false }] };
  },
  async 'the removal of a user'() {
    return { use: (await share({ user: 'carol' })).send, change: ['DELETE', '/users/carol'] };
  },
  async 'the removal of an app password'() {
    const { id, use } = await appPassword('alice');
    return { use, change: ['DELETE', `/app-passwords/${id}?user=alice`] };
  },
};

test.each(Object.keys(NARROWINGS))('%s is not answered until every worker has taken it', async (name) => {
  const { use, change } = await NARROWINGS[name]();
  for (const worker of [leader, other]) expect((await use(worker)).status).toBeLessThan(300);
  const [[changer], [watcher]] = [await clientOfEachWorker(sidecar), await clientOfEachWorker(sidecar)];
  const [repeater] = await clientOfEachWorker(sidecar);

  process.kill(other.pid, 'SIGSTOP');
  let isAnswered = false;
  const answered = [api(changer, ...change).then(() => (isAnswered = true))];
  try {
    // Once the leader refuses or cuts a request, the change is committed, and waits only for the stopped worker.
    await soon(async () => expect((await use(watcher).catch(() => ({ status: 499 }))).status).toBeGreaterThan(400));
    // Somebody who is tired of waiting asks again, and must not be told that it is done either.
    if (change[1].startsWith('/shares/')) answered.push(api(repeater, ...change).then(() => (isAnswered = true)));
    // A listing waits half a second for the stopped worker's times of last use, and so would the repeat's reply.
    for (let round = 0; round < 2; round++) await api(leader, 'GET', '/shares?user=alice');
    expect(isAnswered).toBe(false);
  } finally {
    process.kill(other.pid, 'SIGCONT');
  }
  await Promise.all(answered);
  expect([401, 403]).toContain((await use(other)).status);
});

test('a revocation through one worker cuts a download from the other', async () => {
  const { id, authorization } = await share({ files: { large: Buffer.alloc(32 * 2 ** 20) } });
  const [reply] = await once(other.open('GET', '/ocm/dav/large', { authorization }).end(), 'response');
  await api(leader, 'DELETE', `/shares/${id}`);
  await expect(reply.toArray()).rejects.toThrow('aborted');
});

test('what one worker writes, the other shows at once: content, folder ETags, properties and locks', async () => {
  const { send } = await share();
  const etagAt = async (worker) => /getetag>([^<]+)/.exec((await send(worker, 'PROPFIND', '', { depth: '0' })).text)[1];
  const etags = new Set([await etagAt(leader), await etagAt(other)]);
  for (let round = 0; round < 6; round++) {
    const [writer, reader] = round % 2 ? [leader, other] : [other, leader];
    await send(writer, 'PUT', 'deep/b.txt', {}, `version ${round}`);
    const etag = await etagAt(reader);
    expect(etags).not.toContain(etag);
    etags.add(etag);
    expect((await send(reader, 'GET', 'deep/b.txt')).text).toBe(`version ${round}`);

    const colour = `<set><prop><c xmlns="urn:test">colour ${round}</c></prop></set>`;
    await send(writer, 'PROPPATCH', 'a.txt', {}, `<propertyupdate xmlns="DAV:">${colour}</propertyupdate>`);
    expect((await send(reader, 'PROPFIND', 'a.txt', { depth: '0' })).text).toContain(`colour ${round}`);

    const info = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
    const { headers } = await send(writer, 'LOCK', 'a.txt', {}, info);
    expect((await send(reader, 'PUT', 'a.txt', {}, 'x')).status).toBe(423);
    expect((await send(reader, 'UNLOCK', 'a.txt', { 'lock-token': headers['lock-token'] })).status).toBe(204);
  }
});

test('of two conditional writes to one file through both workers, exactly one wins', async () => {
  const { send } = await share();
  for (let round = 0; round < 10; round++) {
    const condition = { 'if-match': (await send(leader, 'HEAD')).headers.etag };
    const write = (worker, index) => send(worker, 'PUT', 'a.txt', condition, `${round}`.repeat(2 * round + index + 1));
    const replies = await Promise.all([leader, other].map(write));
    expect(replies.map(({ status }) => status).sort()).toEqual([204, 412]);
  }
});

test('a quota holds for uploads through both workers together', async () => {
  const { authorization, directory } = await share({ quota: 500 });
  const upload = (_, index) =>
    sendRaw(sidecar.url, 'PUT', `/ocm/dav/deep/${index}`, { authorization }, 'x'.repeat(100));
  const statuses = (await Promise.all(Array.from({ length: 12 }, upload))).map(({ status }) => status);
  expect(statuses.sort()).toEqual([...Array(5).fill(201), ...Array(7).fill(507)]);
  expect(readdirSync(join(directory, 'deep'))).toHaveLength(5);
});

test("a share's activity and last use include what the other worker has served", async () => {
  const { id, send } = await share();
  await send(other);
  expect(await api(leader, 'GET', `/shares/${id}/activity`)).toMatchObject([{ action: 'read', path: '/a.txt' }]);
  expect((await api(leader, 'GET', `/shares/${id}`)).lastUsedAt).toBeDefined();
});

test('wrong passwords are counted over both workers, one by one and in a burst', async () => {
  const statuses = [];
  for (let guess = 0; guess < MAX_WRONG_PASSWORDS + 2; guess++) {
    const authorization = basic('dave', `guess ${guess}`);
    statuses.push((await [leader, other][guess % 2].send('GET', '/ocm/api/v1/shares', { authorization })).status);
  }
  expect(statuses).toEqual([...Array(MAX_WRONG_PASSWORDS).fill(401), 429, 429]);

  const guess = (_, index) => sendRaw(sidecar.url, 'GET', '/dav/', { authorization: basic('erin', `guess ${index}`) });
  const burst = await Promise.all(Array.from({ length: 4 * MAX_WRONG_PASSWORDS }, guess));
  const checked = burst.filter(({ status }) => status === 401).length;
  expect(checked).toBeGreaterThan(0);
  expect(checked).toBeLessThanOrEqual(MAX_WRONG_PASSWORDS);
});

test('a rotated signing key is published by every worker as soon as the rotation is answered', async () => {
  const keysAt = async (worker) => JSON.parse((await worker.send('GET', '/.well-known/jwks.json')).text).keys;
  const before = await keysAt(other);
  await sidecar.json('keys', 'rotate');
  expect(await keysAt(other)).toHaveLength(before.length + 1);
  expect(await keysAt(leader)).toEqual(await keysAt(other));
});

test('a leader that dies in an upload is replaced, with its jobs, while the other worker goes on writing', async () => {
  const { send, authorization, directory } = await share();
  const upload = leader.open('PUT', '/ocm/dav/a.txt', { authorization, 'content-length': 2 ** 21 });
  await new Promise((resolve) => upload.write(Buffer.alloc(2 ** 20), resolve));
  const isCut = once(upload, 'error');
  process.kill(leader.pid, 'SIGKILL');
  await isCut;
  expect(readFileSync(join(directory, 'a.txt'), 'utf8')).toBe('first');
  expect((await send(other, 'PUT', 'a.txt', {}, 'second')).status).toBe(204);

  // Only a background job tells the peer of an expiry.
  const { id } = await share({ expiresAt: new Date(Date.now() + 2000).toISOString() });
  const unshares = () => peer.received('/notifications').filter(({ json }) => json.providerId === id);
  await soon(() => expect(unshares()).toHaveLength(1));
  const dead = leader;
  [leader, other] = await clientOfEachWorker(sidecar);
  expect(leader.pid).not.toBe(dead.pid);
  expect((await send(leader)).text).toBe('second');
});
