import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { cleanUpLater } from '../support/cleanup.ts';
import { dump } from '../support/dump.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { freePort } from '../support/ports.ts';
import { createDatabase, startPostgres } from '../support/postgres.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { startStore } from '../support/stores.ts';

const soon = (check) => vi.waitFor(check, { timeout: 60_000, interval: 100 });
const FOLDERS = Array.from({ length: 40 }, (_, index) => `f${index}`);

const database = await createDatabase(await startPostgres());
const store = await startStore('nginx', {
  files: Object.fromEntries(['old', 'revoked', ...FOLDERS].map((name) => [`alice/${name}/deep/a.txt`, name])),
});
cleanUpLater(store.stop);
const peer = await startFakePeer();

// One address before the replicas: it deals connections out in turn, to those that are running.
const replicas = [];
const running = () => replicas.filter(({ process }) => process.exitCode === null && process.signalCode === null);
let dealt = 0;
const balancer = createServer((client) => {
  const upstream = connect(running()[dealt++ % running().length].port, '127.0.0.1');
  client
    .on('error', () => upstream.destroy())
    .pipe(upstream.on('error', () => client.destroy()))
    .pipe(client);
});
await once(balancer.listen(await freePort(), '127.0.0.1'), 'listening');
cleanUpLater(() => balancer.close());
const publicUrl = `http://127.0.0.1:${balancer.address().port}`;
const config = { publicUrl, store: { ...store.config, rescanSeconds: 1 } };

const offerOf = (id: string) => peer.received('/shares').find(({ json }) => json.providerId === id).json;

async function share(replica, path: string) {
  const reply = await fetch(`${replica.url}/ocm/api/v1/shares`, {
    method: 'POST',
    headers: { authorization: `Basic ${btoa('alice:alice-password')}`, 'content-type': 'application/json' },
    body: JSON.stringify({ path, shareWith: `bob@${peer.host}`, write: true }),
  });
  expect(reply.ok).toBe(true);
  return (await reply.json()).id;
}

/** Exchanges the code at one replica, and returns a way to use the token at any. */
async function open(replica, id: string) {
  const form = {
    grant_type: 'authorization_code',
    client_id: peer.host,
    code: offerOf(id).protocol.webdav.sharedSecret,
  };
  const { json } = await peer.post(`${replica.url}/ocm/token`, new URLSearchParams(form), {
    signedUrl: `${publicUrl}/ocm/token`,
  });
  return async (at, method = 'GET', path = 'deep/a.txt', body = undefined) => {
    const headers = { authorization: `Bearer ${json.access_token}`, ...(method === 'PROPFIND' && { depth: '0' }) };
    const reply = await fetch(`${at.url}/ocm/dav/${path}`, { method, headers, body });
    return { status: reply.status, text: await reply.text() };
  };
}

let one, two, old;

it('moves a SQLite installation to PostgreSQL with every row, and its live tokens', async () => {
  one = await spawnSidecar({ users: ['alice'], config });
  replicas.push(one);
  old = await open(one, await share(one, 'old'));
  expect((await one.command('db', 'migrate-to', database)).stderr).toContain('Another sidecar is using');
  await one.stop();

  await one.json('db', 'migrate-to', database);
  expect(await dump({ database })).toEqual(await dump(one.input));
  expect((await one.command('db', 'migrate-to', database)).stderr).toContain('already holds a sidecar');

  const masterKey = readFileSync(join(one.input.dataDir, 'master.key'), 'utf8').trim();
  await one.start({ database, masterKey });
  two = await spawnSidecar({ users: ['alice'], config: { ...config, database, masterKey } });
  replicas.push(two);
  expect([await old(one), await old(two)]).toEqual([0, 1].map(() => ({ status: 200, text: 'old' })));
});

it("takes one replica's token at the other, until either revokes the share", async () => {
  const id = await share(one, 'revoked');
  const use = await open(one, id);
  expect((await use(two)).status).toBe(200);
  await one.json('share', 'revoke', id);
  expect((await use(one)).status).toBe(401);
  await soon(async () => expect((await use(two)).status).toBe(401));
});

const etagAt = async (replica) => /getetag>([^<]+)</.exec((await old(replica, 'PROPFIND', '')).text)[1];

it('gives one folder ETag at both, after a write through either and after one on the store', async () => {
  const seen = [];
  const agreeOnANewOne = () =>
    soon(async () => {
      const [first, second] = [await etagAt(one), await etagAt(two)];
      expect(first).toBe(second);
      expect(seen).not.toContain(first);
      seen.push(first);
    });
  await agreeOnANewOne();
  expect((await old(two, 'PUT', 'deep/b.txt', 'b')).status).toBe(201);
  await agreeOnANewOne();
  store.write({ 'alice/old/deep/c.txt': 'c' });
  await agreeOnANewOne();
});

it('goes on when a replica is killed under load, and takes over its messages and its scans', async () => {
  // The peer holds its answers, so that the replica dies in the middle of delivering.
  const inFlight = new Set();
  let overlaps = 0;
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  const delivered = new Set();
  peer.on('POST /ocm/shares', async ({ json: { providerId } }, response) => {
    if (inFlight.has(providerId)) overlaps++;
    inFlight.add(providerId);
    response.once('close', () => inFlight.delete(providerId));
    await released;
    if (!response.destroyed) delivered.add(providerId);
    return { status: 201, json: {} };
  });

  const statuses = new Set();
  let reading = true;
  const readers = [one, two, one, two].map(async (replica) => {
    for (let count = 0; reading && count < 20_000; count++) {
      const reply = await old(replica).catch((error) => (replica === one ? undefined : { status: error.message }));
      if (!reply) return;
      statuses.add(reply.status);
    }
  });
  const creating = Promise.allSettled(FOLDERS.map((folder) => share(one, folder)));
  const states = async () =>
    (await two.json('share', 'list', '--user', 'alice')).filter(({ name }) => FOLDERS.includes(name));
  await soon(async () => expect(await states()).toHaveLength(FOLDERS.length));
  await soon(() => expect(inFlight.size).toBeGreaterThan(0));

  await one.stop('SIGKILL');
  await creating;
  release();
  await soon(async () => expect((await states()).map(({ state }) => state)).toEqual(FOLDERS.map(() => 'sent')));
  reading = false;
  await Promise.all(readers);

  expect([...delivered].sort()).toEqual((await states()).map(({ id }) => id).sort());
  expect(overlaps).toBe(0);
  expect([...statuses]).toEqual([200]);

  const before = await etagAt(two);
  store.write({ 'alice/old/deep/d.txt': 'd' });
  await soon(async () => expect(await etagAt(two)).not.toBe(before));
});
