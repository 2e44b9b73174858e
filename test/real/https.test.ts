import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { Agent, fetch } from 'undici';
import { describe, expect, it, vi } from 'vitest';
import { createAuthority } from '../support/certificates.ts';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { freePort } from '../support/ports.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { nginxCommand, required, runServer } from '../support/stores.ts';

const authority = createAuthority();
const ca = readFileSync(authority.caFile);
const dispatcher = new Agent({ connect: { ca } });
cleanUpLater(() => dispatcher.destroy());

const peers = { plainHttp: false, caFile: authority.caFile, requireSignatures: true };
const example = (name: string) => readFileSync(new URL(`../../config/${name}`, import.meta.url), 'utf8');

/** Each runs the example from config/, with only its addresses and files changed. */
const FRONTS = {
  nginx(port: number, upstream: string, home = scratchFolder()) {
    const { certFile, keyFile } = authority.issue();
    const http = example('nginx.conf')
      .replace('127.0.0.1:8080', upstream)
      .replace('listen 443', `listen 127.0.0.1:${port}`)
      .replace(/\S+fullchain\.pem/, certFile)
      .replace(/\S+privkey\.pem/, keyFile)
      .replaceAll('/var/log/nginx', home);
    return runServer(nginxCommand(home, http), port);
  },
  caddy(port: number, upstream: string) {
    const home = scratchFolder();
    const { certFile, keyFile } = authority.issue();
    const site = example('Caddyfile')
      .replace('127.0.0.1:8080', upstream)
      .replace('files.example.org {', `https://127.0.0.1:${port} {\nbind 127.0.0.1\ntls ${certFile} ${keyFile}`);
    writeFileSync(join(home, 'Caddyfile'), `{\nadmin off\nauto_https off\nocsp_stapling off\n}\n${site}`);
    const command = [required('/usr/bin/caddy', 'caddy'), 'run', '--config', join(home, 'Caddyfile')];
    return runServer(command, port, { XDG_DATA_HOME: home, XDG_CONFIG_HOME: home });
  },
};

const port = await freePort();
const direct = await spawnSidecar({
  users: ['alice'],
  files: { 'alice/plans/a b.txt': 'from alice' },
  config: { publicUrl: `https://127.0.0.1:${port}`, listen: `127.0.0.1:${port}`, tls: authority.issue(), peers },
});

async function dav(site, user: string, method: string, path: string, more = {}) {
  const headers = { authorization: basic(user), ...more.headers };
  const reply = await fetch(site.input.publicUrl + path, { ...more, method, headers, dispatcher });
  return { status: reply.status, body: Buffer.from(await reply.arrayBuffer()) };
}

async function shared(from, owner: string, path: string, to, user: string) {
  await from.json('share', 'create', path, `${user}@${to.host}`, '--user', owner, '--write');
  const offer = (await to.json('inbox', 'list', '--user', user)).find(({ state }) => state === 'pending');
  await to.json('inbox', 'accept', offer.id, '--user', user);
  return offer.path.replace(/\/$/, '');
}

describe.each(Object.keys(FRONTS))('a sidecar with its own TLS and one behind %s', (front) => {
  it('share both ways, signed, and move files under their public URLs', async () => {
    const frontPort = await freePort();
    const publicUrl = `https://127.0.0.1:${frontPort}`;
    const behind = await spawnSidecar({
      users: ['bob'],
      files: { 'bob/notes/n.txt': 'from bob', 'bob/a.tmp': 'x' },
      config: { publicUrl, trustedProxies: ['127.0.0.1'], peers },
    });
    cleanUpLater((await FRONTS[front](frontPort, behind.input.listen)).stop);

    const plans = await shared(direct, 'alice', 'plans', behind, 'bob');
    expect(String((await dav(behind, 'bob', 'GET', `${plans}/a%20b.txt`)).body)).toBe('from alice');

    const notes = await shared(behind, 'bob', 'notes', direct, 'alice');
    const body = randomBytes(3_000_000);
    expect((await dav(direct, 'alice', 'PUT', `${notes}/big.tmp`, { body })).status).toBe(201);
    const headers = { destination: `${direct.input.publicUrl}${notes}/50%25%20big.bin` };
    expect((await dav(direct, 'alice', 'MOVE', `${notes}/big.tmp`, { headers })).status).toBe(201);
    expect(readFileSync(join(behind.files, 'bob/notes/50% big.bin')).equals(body)).toBe(true);

    const passedThrough = { headers: { destination: `${publicUrl}/dav/bob/a%20b.txt` } };
    expect((await dav(behind, 'bob', 'MOVE', '/dav/bob/a.tmp', passedThrough)).status).toBe(201);
  });
});

it("has nginx log no invite's token, also while the sidecar is down", async () => {
  const [home, frontPort] = [scratchFolder(), await freePort()];
  await FRONTS.nginx(frontPort, `127.0.0.1:${await freePort()}`, home);
  const reply = await fetch(`https://127.0.0.1:${frontPort}/ocm/ui/wayf?token=the-token`, { dispatcher });
  expect(reply.status).toBe(502);
  const logs = () => ['log', 'error.log'].map((name) => readFileSync(join(home, `ocm-sidecar.${name}`), 'utf8')).join();
  await vi.waitFor(() => expect(logs()).toContain('/ocm/ui/wayf'), 20_000);
  expect(logs()).not.toContain('the-token');
});

it('has Caddy ask for no compression of its own, which would change ETags', async () => {
  const [upstream, frontPort] = [await startFakePeer(), await freePort()];
  await FRONTS.caddy(frontPort, upstream.host);
  await (await dispatcher.request({ origin: `https://127.0.0.1:${frontPort}`, path: '/a', method: 'GET' })).body.dump();
  expect(upstream.requests.map(({ headers }) => headers['accept-encoding'])).toEqual([undefined]);
});

it('refuses a peer whose authority is not trusted', async () => {
  const stranger = await spawnSidecar({
    users: ['eve'],
    files: { 'eve/x.txt': 'x' },
    config: { peers: { plainHttp: false } },
  });
  const { status, stderr } = await stranger.command(
    'share',
    'create',
    'x.txt',
    `alice@${direct.host}`,
    '--user',
    'eve',
  );
  expect([status, stderr]).toEqual([1, expect.stringMatching(/certificate/i)]);
});

it('reaches a store over HTTPS only with its authority in store.caFile', async () => {
  const store = { url: `${direct.url}/dav/alice/`, username: 'alice', password: 'alice-password' };
  const ready = async (more) =>
    (await fetch(`${(await spawnSidecar({ config: { store: { ...store, ...more } } })).url}/ocm/readyz`)).status;
  expect([await ready({}), await ready({ caFile: authority.caFile })]).toEqual([503, 200]);
});

it('takes a renewed certificate at SIGHUP, and keeps it when the next is broken', async () => {
  async function serial() {
    const socket = connect({ host: '127.0.0.1', port, ca });
    await once(socket, 'secureConnect');
    const { serialNumber } = socket.getPeerCertificate();
    socket.destroy();
    return serialNumber;
  }
  async function reloadUntil(text: string) {
    direct.process.kill('SIGHUP');
    await vi.waitFor(() => expect(direct.output()).toContain(text), { timeout: 20_000 });
    return serial();
  }
  const first = await serial();
  const { tls } = direct.input;
  for (const [key, file] of Object.entries(authority.issue())) copyFileSync(file, tls[key]);
  const renewed = await reloadUntil('reloaded the configuration');
  expect(renewed).not.toBe(first);

  writeFileSync(tls.keyFile, 'not a key');
  expect(await reloadUntil('kept the old configuration')).toBe(renewed);
  expect(direct.output()).toContain('Cannot use the TLS certificate');
});
