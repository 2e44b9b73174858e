import { afterEach, expect, test, vi } from 'vitest';
import { OwnKeys } from '../../src/crypto/own-keys.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { testRuntime } from '../support/runtime.ts';
import { at, startPeers } from './setup.ts';

afterEach(() => vi.useRealTimers());

const names = (keys) => keys.jwks().keys.map(({ kid }) => kid);

test('replicas that start together end up with the same keys, sealed', async () => {
  const runtime = await testRuntime();
  const [first, second] = await Promise.all([OwnKeys.open(runtime), OwnKeys.open(runtime)]);
  expect(first.jwks()).toEqual(second.jwks());
  expect(first.legacyPublicKey()).toEqual(second.legacyPublicKey());
  const rows = await runtime.db.sql.selectFrom('signingKeys').selectAll().execute();
  expect(rows).toHaveLength(2);
  expect(JSON.stringify(rows)).not.toContain('PRIVATE KEY');
  expect(Object.keys(first.jwks().keys[0]).sort()).toEqual(['alg', 'crv', 'kid', 'kty', 'use', 'x']);

  await Promise.all([first.rotate(), second.rotate()]);
  await vi.waitFor(() => expect(first.current.keyId).toBe(second.current.keyId));
  expect(new Set(names(first)).size).toBe(3);
});

test('after a rotation the new key signs, the old one stays published for a day, and the RSA key stays', async () => {
  const own = await startPeers();
  const peer = await startFakePeer();
  const { publicKey } = own.peers.ownDiscovery();
  const [old] = names(own.peers.keys);
  await own.peers.post(at(peer), 'shares', {});

  const { keyId, retired } = await own.peers.keys.rotate();
  expect(retired).toEqual([{ keyId: old, publishedUntil: expect.any(Number) }]);
  await own.restart();
  await own.peers.post(at(peer), 'shares', {});
  const [before, after] = peer.received('/shares');
  expect(after.headers['signature-input']).toContain(`keyid="${keyId}"`);
  expect([await peer.signedBy(before, own.url), await peer.signedBy(after, own.url)]).toEqual([true, true]);

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 25 * 3_600_000 });
  expect(names(own.peers.keys)).toEqual([keyId]);
  expect(own.peers.ownDiscovery().publicKey).toEqual(publicKey);
});

test('a peer that still holds our old key set gets the message again, signed with the old key', async () => {
  const own = await startPeers();
  const peer = await startFakePeer({ product: 'opencloudmesh-go' });
  const [old] = names(own.peers.keys);
  let known = 'none of ours';
  peer.on('POST /ocm/notifications', ({ headers }) => ({
    status: headers['signature-input'].includes(known) ? 200 : 401,
  }));
  expect((await own.peers.post(at(peer), 'notifications', {})).status).toBe(401);
  expect(peer.received('/notifications')).toHaveLength(1);

  known = old;
  await own.peers.keys.rotate();
  await own.peers.keys.rotate();
  expect((await own.peers.post(at(peer), 'notifications', {})).status).toBe(200);
  expect(await peer.signedBy(peer.received('/notifications').at(-1), own.url)).toBe(true);
});
