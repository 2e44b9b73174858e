import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { expect, test } from 'vitest';
import { startPeers } from '../peers/setup.ts';
import { createAuthority } from '../support/certificates.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { startFakePeer } from '../support/fake-peer.ts';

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
