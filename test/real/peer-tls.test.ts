import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { Readable, Writable } from 'node:stream';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { LARGE_BYTES } from '../../src/files/dav/http/download-buffer.ts';
import { HeldPut } from '../../src/files/dav/http/held-put.ts';
import { failuresOf } from '../../src/sharing/received/replies.ts';
import { startPeers } from '../peers/setup.ts';
import { createAuthority } from '../support/certificates.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { startProxy } from '../support/servers.ts';
import { startSidecar } from '../support/sidecar.ts';

afterEach(() => vi.unstubAllEnvs());

const authority = createAuthority();

async function startTlsPeer(handle, names) {
  const { certFile, keyFile } = authority.issue({ names });
  const server = createServer({ cert: readFileSync(certFile), key: readFileSync(keyFile) }, handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  return { host: `127.0.0.1:${server.address().port}` };
}

const discovery = (_, response) =>
  response.end(JSON.stringify({ enabled: true, apiVersion: '1.5.0', endPoint: '/ocm' }));

test('a peer with a private authority is trusted only through peers.caFile, and only under its own name', async () => {
  const own = await startPeers();
  const peer = await startTlsPeer(discovery);
  const error = await own.peers.discover(peer).catch((thrown) => thrown);
  expect([error.message, error.details.hint]).toEqual([
    expect.stringContaining('not trusted'),
    expect.stringContaining('peers.caFile'),
  ]);

  own.reload({ caFile: authority.caFile });
  expect((await own.peers.discover(peer)).discovery.endPoint).toBe(`https://${peer.host}/ocm`);
  await expect(own.peers.discover(await startTlsPeer(discovery, 'DNS:other.example'))).rejects.toThrow('not trusted');
});

test('a redirect from HTTPS to plain HTTP is not followed', async () => {
  const own = await startPeers({ peers: { caFile: authority.caFile } });
  const plain = await startFakePeer();
  const peer = await startTlsPeer((_, response) =>
    response.writeHead(302, { location: `${plain.url}/.well-known/ocm` }).end(),
  );
  await expect(own.peers.discover(peer)).rejects.toThrow('do not follow');
  expect(plain.requests).toEqual([]);
});

test('peers.caFile adds to NODE_EXTRA_CA_CERTS', async () => {
  vi.stubEnv('NODE_EXTRA_CA_CERTS', authority.caFile);
  const own = await startPeers({ peers: { caFile: createAuthority().caFile } });
  await expect(own.peers.discover(await startTlsPeer(discovery))).resolves.toBeDefined();
});

describe('through a proxy', async () => {
  const proxy = await startProxy();
  const sawRequest = (line) => vi.waitFor(() => expect(proxy.asked()).toContain(line), 10_000);

  test('go peers, directories and the identity provider, but never the store', async () => {
    const [peer, plain, store] = [await startTlsPeer(discovery), await startFakePeer(), await startFakePeer()];
    plain.on('GET /directory', { json: { federation: 'Test', servers: [] } });
    const peers = {
      proxy: proxy.url,
      caFile: authority.caFile,
      federations: [{ url: `${plain.url}/directory`, unsigned: true }],
    };
    const oidc = { issuer: plain.url, clientId: 'sidecar', userClaim: 'sub' };
    const site = await startSidecar({
      config: { peers, oidc, store: { url: store.url, username: 'a', password: 'b' } },
    });

    await site.app.peers.discover(peer);
    await fetch(`${site.url}/ocm/readyz`);
    await fetch(`${site.url}/ocm/ui/oidc/start`, { redirect: 'manual' });
    await sawRequest(`CONNECT ${peer.host}`);
    await sawRequest(`GET ${plain.url}/directory`);
    await sawRequest(`GET ${plain.url}/.well-known/openid-configuration`);
    expect(store.requests).not.toEqual([]);
    expect(proxy.asked().join()).not.toContain(store.host);
    expect(JSON.stringify([site.logs, plain.requests])).not.toMatch(/proxy-(password|authorization)/);
  });

  test('HTTPS_PROXY and NO_PROXY count, and the address guard still refuses what it can see', async () => {
    const [proxied, exempt, refused] = [
      await startTlsPeer(discovery),
      await startTlsPeer(discovery),
      await startTlsPeer(discovery),
    ];
    vi.stubEnv('HTTPS_PROXY', proxy.url).stubEnv('NO_PROXY', exempt.host);
    const own = await startPeers({ peers: { caFile: authority.caFile } });
    await own.peers.discover(exempt);
    own.reload({ privateNetworks: [] });
    for (const host of [refused.host, refused.host.replace('127.0.0.1', 'localhost')]) {
      await expect(own.peers.discover({ host })).rejects.toMatchObject({ code: 'peer_address_refused' });
    }
    own.reload();
    await own.peers.discover(proxied);
    await sawRequest(`CONNECT ${proxied.host}`);
    expect(proxy.asked().filter((line) => [exempt, refused].some(({ host }) => line.endsWith(host.slice(9))))).toEqual(
      [],
    );
  });

  describe.each([
    ['directly', undefined],
    ['through a tunnel', proxy.url],
  ])('WebDAV over TLS, %s', (_, proxyUrl) => {
    const content = randomBytes(3 * LARGE_BYTES + 1234);

    async function start(names = undefined) {
      const sockets = new Set();
      const { host } = await startTlsPeer(async (request, response) => {
        sockets.add(request.socket);
        const sent = Buffer.concat(await request.toArray());
        if (request.method === 'PUT') return response.writeHead(sent.equals(content) ? 201 : 400).end();
        response.writeHead(200, { 'content-length': content.length });
        if (request.url === '/whole') response.end(content);
        else response.write(content.subarray(0, LARGE_BYTES), () => response.destroy());
      }, names);
      const own = await startPeers({ peers: { caFile: authority.caFile, proxy: proxyUrl } });
      const options = { key: 'share', failures: failuresOf(host, host) };
      const send = (method, target, body = undefined, cancel = undefined) =>
        own.peers.dav(new URL(`https://${host}`), { method, target, headers: { host }, body }, { ...options, cancel });
      return { send, sockets };
    }

    /** Takes each chunk only after a wait, so that it notices memory that was used again too early. */
    async function readSlowly(reply) {
      const chunks = [];
      const write = (chunk, _, done) => setTimeout(() => done(void chunks.push(Buffer.from(chunk))), 1);
      const sink = new Writable({ write });
      await Promise.all([once(sink, 'finish'), reply.sendTo(sink)]);
      return Buffer.concat(chunks);
    }

    test('brings a large file whole to a slow reader, takes one back, and keeps its connection', async () => {
      const { send, sockets } = await start();
      for (const _ of [1, 2]) expect((await readSlowly(await send('GET', '/whole'))).equals(content)).toBe(true);
      const body = Readable.from([content.subarray(0, 100), content.subarray(100)]);
      const put = new HeldPut((sink, cancel) => send('PUT', '/new', sink, cancel), { body });
      expect((await put.run(async () => {})).status).toBe(201);
      expect(sockets.size).toBe(1);
    });

    test('fails if the file breaks off', async () => {
      const { send } = await start();
      await expect(readSlowly(await send('GET', '/half'))).rejects.toMatchObject({ code: 'peer_bad_reply' });
    });

    test('sends nothing to a server with a certificate for another name', async () => {
      const { send, sockets } = await start('DNS:other.example');
      await expect(send('GET', '/whole')).rejects.toThrow('not trusted');
      expect(sockets.size).toBe(0);
    });
  });

  test('a proxy that refuses is named as the cause', async () => {
    const own = await startPeers({ peers: { proxy: proxy.url.replace('proxy-password', 'wrong'), plainHttp: false } });
    await expect(own.peers.discover(await startTlsPeer(discovery))).rejects.toThrow(/the proxy answered 40\d/);
  });
});
