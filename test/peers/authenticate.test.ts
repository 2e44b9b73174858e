import { createHash } from 'node:crypto';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { at, later, startPeers } from './setup.ts';

let own = null;
beforeAll(async () => {
  own = await startPeers();
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  own.reload();
});

const authenticate = (peer, options, speaksFor = peer) =>
  own.peers.authenticate(own.request(peer, options), at(speaksFor));
const refused = (status, code, text = '') => ({ status, code, message: expect.stringContaining(text) });
const now = () => Math.floor(Date.now() / 1000);
const FOUR = ['@method', '@target-uri', 'content-digest', 'content-length'];

describe('RFC 9421', () => {
  test.each([
    ['Ed25519', 'ed25519'],
    ['ES256', 'ecdsa-p256-sha256'],
    ['ES384', 'ecdsa-p384-sha384'],
    ['RS256', 'rsa-v1_5-sha256'],
  ])('verifies %s, with and without alg', async (alg, name) => {
    const peer = await startFakePeer();
    peer.rotateKey(alg);
    expect(await authenticate(peer)).toEqual({ host: peer.host, signed: true, coversJournalId: false });
    expect(await authenticate(peer, { parameters: { alg: name }, label: 'any' })).toMatchObject({ signed: true });
    const short = own.request(peer);
    short.headers.signature = 'sig1=:AAAA:';
    await expect(own.peers.authenticate(short, at(peer))).rejects.toMatchObject(refused(401, 'signature_invalid'));
  });

  test.each([
    ...FOUR.map((name) => [`does not cover ${name}`, () => ({ covered: FOUR.filter((each) => each !== name) })]),
    ['lists a component twice', () => ({ covered: [...FOUR, '@method'] })],
    ['does not have', () => ({ covered: [...FOUR, 'x-absent'] })],
    ['created is missing', () => ({ parameters: { created: undefined } })],
    ['keyid is missing', () => ({ parameters: { keyid: undefined } })],
    ['seconds old', () => ({ parameters: { created: now() - 310 } })],
    ['seconds ahead', () => ({ parameters: { created: now() + 90 } })],
    ['has expired', () => ({ parameters: { expires: now() - 1 } })],
    ['algorithm', () => ({ parameters: { alg: 'hmac-sha256' } })],
    ['algorithm', () => ({ parameters: { alg: 'Ed25519' } })],
    ['no SHA-256 or SHA-512', () => ({ headers: { 'content-digest': 'md5=:AAAA:' } })],
    [
      'does not match the body',
      () => ({
        headers: {
          'content-digest': `sha-256=:${createHash('sha256').update('{"a":1}').digest('base64')}:, sha-512=:AAAA:`,
        },
      }),
    ],
  ])('refuses a signature: %s', async (reason, options) => {
    const peer = await startFakePeer();
    await expect(authenticate(peer, options())).rejects.toMatchObject(refused(401, 'signature_invalid', reason));
  });

  test('takes the whole window of time', async () => {
    const peer = await startFakePeer();
    later(0);
    for (const created of [now() - 300, now() + 60]) {
      expect(await authenticate(peer, { parameters: { created } })).toMatchObject({ signed: true });
    }
  });

  test.each([
    ['body', { body: Buffer.from('{"a":2}') }],
    ['path', { url: '/ocm/notifications' }],
    ['query', { url: '/ocm/shares?x' }],
    ['method', { method: 'PUT' }],
  ])('refuses a changed %s', async (_, change) => {
    const peer = await startFakePeer();
    await expect(own.peers.authenticate({ ...own.request(peer), ...change }, at(peer))).rejects.toMatchObject({
      status: 401,
    });
  });

  test('finds the signature by its tag, and refuses two', async () => {
    const peer = await startFakePeer();
    const withSecond = (parameters) => {
      const request = own.request(peer);
      const second = own.request(peer, { label: 'second', parameters }).headers;
      for (const name of ['signature', 'signature-input']) request.headers[name] += `, ${second[name]}`;
      return own.peers.authenticate(request, at(peer));
    };
    expect(await withSecond({ tag: 'proxy', keyid: 'unknown' })).toMatchObject({ signed: true });
    await expect(withSecond({})).rejects.toMatchObject(refused(401, 'signature_invalid', 'two signatures'));
  });

  test('a lone signature with no tag counts only below API version 1.4', async () => {
    const untagged = { parameters: { tag: undefined } };
    const older = await startFakePeer({ discovery: { apiVersion: '1.3.0' } });
    expect(await authenticate(older, untagged)).toMatchObject({ signed: true });
    await expect(authenticate(older, { parameters: { tag: 'other' } })).rejects.toMatchObject({
      code: 'signature_required',
    });
    const current = await startFakePeer({ discovery: { apiVersion: '1.4.0' } });
    await expect(authenticate(current, untagged)).rejects.toMatchObject({ code: 'signature_required' });
  });

  test('tells whether the journal number is covered', async () => {
    const peer = await startFakePeer();
    const headers = { 'ocm-journal-id': '7' };
    expect(await authenticate(peer, { headers })).toMatchObject({ coversJournalId: true });
    expect(await authenticate(peer, { headers, covered: FOUR })).toMatchObject({
      signed: true,
      coversJournalId: false,
    });
    const forged = own.request(peer, { headers });
    forged.headers['ocm-journal-id'] = '8';
    await expect(own.peers.authenticate(forged, at(peer))).rejects.toMatchObject({ status: 401 });
  });

  test.each([
    ['no alg', (jwk) => ({ ...jwk, alg: undefined })],
    ['alg none', (jwk) => ({ ...jwk, alg: 'none' })],
    ['an alg of another key type', (jwk) => ({ ...jwk, alg: 'ES256' })],
    ['a MAC', ({ kid }) => ({ kid, kty: 'oct', k: 'AAAA', alg: 'HS256' })],
  ])('does not use a JWK with %s', async (_, change) => {
    const peer = await startFakePeer();
    peer.on('GET /ocm/jwks', { json: { keys: peer.jwks().keys.map(change) } });
    await expect(authenticate(peer)).rejects.toMatchObject(refused(401, 'signature_invalid', 'no usable key'));
  });

  test('reads EdDSA, a URL as keyid, and the older fixed path of the key set', async () => {
    const peer = await startFakePeer({ discovery: { jwksUri: undefined } });
    peer.rotateKey('Ed25519', `https://${peer.host}/ocm#key-1`);
    peer.on('GET /.well-known/jwks.json', { json: { keys: [null, { ...peer.jwks().keys[0], alg: 'EdDSA' }] } });
    expect(await authenticate(peer)).toMatchObject({ signed: true });
  });
});

describe('draft-cavage', () => {
  test('verifies, and needs a fresh date and a covered digest', async () => {
    const peer = await startFakePeer({ product: 'nextcloud-33' });
    expect(await authenticate(peer)).toMatchObject({ signed: true });
    const date = new Date(Date.now() - 310_000);
    await expect(authenticate(peer, { date })).rejects.toMatchObject(refused(401, 'signature_invalid', 'Date is over'));
    const covered = ['(request-target)', 'date', 'host'];
    await expect(authenticate(peer, { covered })).rejects.toMatchObject(
      refused(401, 'signature_invalid', 'cover digest'),
    );
    const noTarget = { covered: ['date', 'digest', 'host'] };
    await expect(authenticate(peer, noTarget)).rejects.toMatchObject(refused(401, 'signature_invalid'));
  });

  test.each([
    ['publicKey.id', ({ keyId, publicKeyPem }) => ({ id: keyId, publicKeyPem })],
    ['a bare PEM string', ({ publicKeyPem }) => publicKeyPem],
  ])('reads %s', async (_, change) => {
    const peer = await startFakePeer({ product: 'nextcloud-33' });
    peer.on('GET /.well-known/ocm', { json: { ...peer.discovery, publicKey: change(peer.discovery.publicKey) } });
    expect(await authenticate(peer)).toMatchObject({ signed: true });
  });

  test('a peer with both keys may use either scheme', async () => {
    const peer = await startFakePeer({ product: 'nextcloud-35' });
    for (const scheme of ['rfc9421', 'cavage'])
      expect(await authenticate(peer, { scheme })).toMatchObject({ signed: true });
  });
});

test.each(['draft', 'nextcloud-33'])('%s: the URL is rebuilt from publicUrl, behind any proxy', async (product) => {
  const proxied = await startPeers({ publicUrl: 'https://127.0.0.1:8443' });
  const peer = await startFakePeer({ product });
  const request = proxied.request(peer);
  const { 'content-length': _, ...headers } = request.headers;
  const forwarded = { ...request, headers: { ...headers, host: 'sidecar:8080' } };
  expect(await proxied.peers.authenticate(forwarded, at(peer))).toMatchObject({ signed: true });

  const forOther = { ...own.request(peer), headers: { ...own.request(peer).headers, host: own.host } };
  await expect(proxied.peers.authenticate(forOther, at(peer))).rejects.toMatchObject({ status: 401 });
});

test.each(['draft', 'nextcloud-33'])('a %s signer cannot speak for another host', async (product) => {
  const signer = await startFakePeer({ product });
  for (const victim of [await startFakePeer(), await startFakePeer({ product: 'plain' })]) {
    await expect(authenticate(signer, {}, victim)).rejects.toMatchObject(refused(403, 'wrong_signer', signer.host));
  }
});

describe('keys', () => {
  test('a warm verification asks neither the peer nor the database', async () => {
    const peer = await startFakePeer();
    await Promise.all([authenticate(peer), authenticate(peer)]);
    const queries = vi.spyOn(own.runtime.db.sql.getExecutor(), 'provideConnection');
    await authenticate(peer);
    expect(peer.requests.map(({ path }) => path)).toEqual(['/.well-known/ocm', '/ocm/jwks']);
    expect(queries).not.toHaveBeenCalled();
    await own.peers.status(peer.host);
    expect(queries).toHaveBeenCalled();
  });

  test('a new key costs one refetch, under a new name or the old one', async () => {
    const peer = await startFakePeer();
    await authenticate(peer);
    peer.rotateKey();
    await authenticate(peer);
    await authenticate(peer);
    expect(peer.received('/jwks')).toHaveLength(2);
    peer.rotateKey('Ed25519', peer.key.kid);
    expect(await authenticate(peer)).toMatchObject({ signed: true });
    expect(peer.received('/jwks')).toHaveLength(3);
  });

  test('made-up key names cause few refetches, and do not shut out the real key', async () => {
    const peer = await startFakePeer();
    later(0);
    await authenticate(peer);
    for (let count = 0; count < 20; count++) {
      await expect(authenticate(peer, { parameters: { keyid: `${peer.host}#${count}` } })).rejects.toMatchObject({
        status: 401,
      });
    }
    expect(peer.received('/jwks')).toHaveLength(4);
    expect(await authenticate(peer)).toMatchObject({ signed: true });

    // A real new key is told to come back, not that it is wrong.
    peer.rotateKey();
    later(5);
    await expect(authenticate(peer)).rejects.toMatchObject({ status: 503 });
    later(6);
    expect(await authenticate(peer)).toMatchObject({ signed: true });
  });

  test('a key that cannot be fetched is not a wrong signature', async () => {
    const peer = await startFakePeer();
    peer.on('GET /ocm/jwks', { status: 500 });
    const error = await authenticate(peer).catch((thrown) => thrown);
    expect(error).toMatchObject(refused(503, 'key_unavailable'));
    expect(error.details.detail).toContain('HTTP 500');
    peer.on('GET /ocm/jwks', { json: peer.jwks() });
    expect(await authenticate(peer)).toMatchObject({ signed: true });
    const { values } = await own.runtime.metrics.signatureFailures.get();
    expect(values.map(({ labels }) => labels.reason)).toContain('key_unavailable');
  });
});

describe('no downgrade', () => {
  test('a peer with no key may send unsigned, also while its discovery is down', async () => {
    const peer = await startFakePeer({ product: 'plain' });
    expect(await authenticate(peer)).toEqual({ host: peer.host, signed: false, coversJournalId: false });
    await peer.stop();
    await own.restart();
    expect(await authenticate(peer)).toMatchObject({ signed: false });
  });

  test('an unknown peer whose discovery is down gets 503', async () => {
    const peer = await startFakePeer({ product: 'plain' });
    await peer.stop();
    await expect(authenticate(peer)).rejects.toMatchObject({ status: 503 });
    await peer.start();
    expect(await authenticate(peer)).toMatchObject({ signed: false });
  });

  test.each(['draft', 'nextcloud-33'])(
    '%s must sign once it has published a key, until it is forgotten',
    async (product) => {
      const peer = await startFakePeer({ product });
      const unsigned = () => authenticate(peer, { scheme: 'none' });
      await expect(unsigned()).rejects.toMatchObject(refused(401, 'signature_required'));

      Object.assign(peer.discovery, { publicKey: undefined, jwksUri: undefined, capabilities: [] });
      await own.restart();
      await expect(unsigned()).rejects.toMatchObject(refused(401, 'signature_required'));
      expect((await own.peers.inspect(at(peer))).problems.join()).toContain('peer forget');

      expect(await own.peers.forget(peer.host)).toBe(true);
      expect(await own.peers.forget(peer.host)).toBe(false);
      expect(await unsigned()).toMatchObject({ signed: false });
    },
  );

  test('a peer that starts to sign is verified at once, and must sign from then on', async () => {
    const peer = await startFakePeer({ product: 'plain' });
    await authenticate(peer);
    Object.assign(peer.discovery, { jwksUri: `${peer.url}/ocm/jwks`, capabilities: ['http-sig'] });
    expect(await authenticate(peer, { scheme: 'rfc9421' })).toMatchObject({ signed: true });
    await expect(authenticate(peer)).rejects.toMatchObject(refused(401, 'signature_required'));
  });

  test('requireSignatures refuses every unsigned request', async () => {
    own.reload({ requireSignatures: true });
    const peer = await startFakePeer({ product: 'plain' });
    await expect(authenticate(peer)).rejects.toMatchObject(refused(401, 'signature_required'));
    expect(await authenticate(await startFakePeer())).toMatchObject({ signed: true });
  });
});

describe('identify', () => {
  const journal = { method: 'GET', path: '/ocm/journal?since=0&messageType=share' };

  test('names the signer of a GET', async () => {
    const peer = await startFakePeer();
    expect(await own.peers.identify(own.request(peer, journal))).toBe(peer.host);
  });

  test('gives 403 to all else', async () => {
    const [peer, other] = [await startFakePeer({ product: 'nextcloud-35' }), await startFakePeer()];
    const requests = [
      own.request(peer, { ...journal, scheme: 'none' }),
      own.request(peer, { ...journal, scheme: 'cavage' }),
      own.request(peer, { ...journal, parameters: { keyid: other.key.kid } }),
      own.request(other, { ...journal, parameters: { tag: undefined } }),
      { ...own.request(peer, journal), url: '/ocm/journal?since=1&messageType=share' },
      { ...own.request(peer, journal), headers: { 'signature-input': '((' } },
    ];
    for (const request of requests) await expect(own.peers.identify(request)).rejects.toMatchObject({ status: 403 });
  });
});
