import { generateKeyPairSync, sign } from 'node:crypto';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { later, startPeers } from './setup.ts';

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const PEM = publicKey.export({ type: 'spki', format: 'pem' });
const listing = (...hosts) => ({
  federation: 'Mesh',
  servers: [
    ...hosts.map((host) => ({ url: `https://${host}`, displayName: host.toUpperCase() })),
    { url: 'not a URL' },
    7,
  ],
});

function jws(content, key = privateKey) {
  const [header, payload] = [{ alg: 'ES256' }, content].map((part) =>
    Buffer.from(JSON.stringify(part)).toString('base64url'),
  );
  const signature = sign('sha256', Buffer.from(`${header}.${payload}`), { key, dsaEncoding: 'ieee-p1363' }).toString(
    'base64url',
  );
  return { protected: header, payload, signature };
}
const compact = (parts) => `${parts.protected}.${parts.payload}.${parts.signature}\n`;

let own = null;
beforeAll(async () => {
  own = await startPeers();
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  own.reload();
});

const hosts = () => own.peers.federations().flatMap(({ servers }) => servers.map(({ host }) => host));
const soon = (check) => vi.waitFor(check, { timeout: 20_000 });
const warned = (url) =>
  soon(() => expect(own.runtime.logs).toContainEqual(expect.objectContaining({ directory: url })));

async function directory(answer, settings, peers = {}) {
  const service = await startFakePeer();
  service.on('GET /list', answer);
  own.reload({ ...peers, federations: [{ url: `${service.url}/list`, ...settings }] });
  return service;
}

const good = jws(listing('a.example'));

test.each([
  ['a compact JWS', { body: compact(good) }, { publicKey: PEM }],
  [
    'a flattened JWS, with the key as a JWK',
    { json: good },
    { publicKey: JSON.stringify(publicKey.export({ format: 'jwk' })) },
  ],
  ['a general JWS', { json: { payload: good.payload, signatures: [good] } }, { publicKey: PEM }],
  ['plain JSON, where the operator says so', { json: listing('a.example') }, { unsigned: true }],
])('reads %s', async (_, answer, settings) => {
  await directory(answer, settings);
  const servers = [{ host: 'a.example', url: 'https://a.example', displayName: 'A.EXAMPLE' }];
  await soon(() => expect(own.peers.federations()).toEqual([{ name: 'Mesh', servers }]));
});

test.each([
  ['plain JSON', { json: listing('a.example') }],
  ['another key', { json: jws(listing('a.example'), generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey) }],
  ['a changed payload', { json: { ...good, payload: jws(listing('a.example', 'evil.example')).payload } }],
  ['alg none', { body: `${Buffer.from('{"alg":"none"}').toString('base64url')}.${good.payload}.` }],
])('with a key configured, %s lets nobody in', async (_, answer) => {
  const service = await directory(answer, { publicKey: PEM, allow: true });
  await warned(`${service.url}/list`);
  expect([hosts(), own.peers.policy.allows('a.example')]).toEqual([[], false]);
});

test('serves as the allow list, beside `allow` and below `deny`', async () => {
  const lists = { allow: ['c.example'], deny: ['b.example'] };
  await directory({ json: jws(listing('a.example', 'b.example')) }, { publicKey: PEM, allow: true }, lists);
  await soon(() => expect(hosts()).toEqual(['a.example']));
  expect(['a', 'b', 'c', 'd'].filter((name) => own.peers.policy.allows(`${name}.example`))).toEqual(['a', 'c']);
});

test('is refreshed in the background, and the last good copy outlasts an outage and a restart', async () => {
  const service = await directory({ json: good }, { publicKey: PEM });
  await soon(() => expect(hosts()).toEqual(['a.example']));
  const anHourOn = () => later(3700);

  service.on('GET /list', { json: jws(listing('b.example')) });
  anHourOn();
  await soon(() => expect(hosts()).toEqual(['b.example']));

  service.on('GET /list', { body: 'rubbish' });
  anHourOn();
  await warned(`${service.url}/list`);
  expect(hosts()).toEqual(['b.example']);
  await own.restart();
  expect(hosts()).toEqual(['b.example']);
});
