import { beforeAll, expect, test } from 'vitest';
import { startSite } from '../sharing/fixture.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { at } from './setup.ts';

let site;
beforeAll(async () => {
  site = await startSite();
});

/** The message of each check that failed. */
async function failures(peer) {
  const findings = await site.app.peers.test(at(peer));
  return Object.fromEntries(findings.filter(({ ok }) => !ok).map(({ check, message }) => [check, message]));
}

test.each([
  ['by default', {}],
  ['with every rule on', { requireSignatures: true, requireInvite: true, requireCodeFlow: true, allow: ['127.0.0.1'] }],
])('our own server passes every check %s, and keeps nothing of it', async (_, peers) => {
  const other = await startSite({ peers });
  const findings = await site.app.peers.test(at(other));
  expect(findings.filter(({ ok }) => !ok)).toEqual([]);
  expect(findings).toHaveLength(12);
  for (const { section } of findings) expect(section).toMatch(/^\d+\.\d/);
  for (const table of ['receivedShares', 'contacts', 'earlyNotices', 'messages']) {
    expect(await other.app.db.sql.selectFrom(table).selectAll().execute()).toEqual([]);
  }
  expect(await site.app.peers.status(other.host)).toBeUndefined();
  expect(await failures(site)).toEqual({});
});

test('a server that says yes to everything fails each request that it should refuse', async () => {
  expect(await failures(await startFakePeer())).toEqual({
    'empty-share': expect.stringContaining('got HTTP 201'),
    'malformed-notification': expect.stringContaining('should get 400'),
    'wrong-signature': expect.stringContaining('got HTTP 201'),
    'unknown-invite': expect.stringContaining('got HTTP 200'),
    'unknown-code': expect.stringContaining('got HTTP 200'),
    'unknown-grant-type': expect.stringContaining('got HTTP 200'),
  });
});

test.each([
  [{ apiVersion: 1.5 }, 'required-fields', 'apiVersion must be a string'],
  [{ endPoint: '/ocm' }, 'required-fields', 'endPoint must be an absolute URL'],
  [{ enabled: false }, 'required-fields', 'enabled is false'],
  [{ resourceTypes: [] }, 'resource-types', 'at least one type'],
  [
    { resourceTypes: [{ name: 'file', shareTypes: ['group'], protocols: {} }] },
    'resource-types',
    'must contain "user"',
  ],
  [{ jwksUri: undefined }, 'capabilities', 'jwksUri must be an absolute URL'],
  [{ capabilities: [], criteria: ['must-exchange-token'] }, 'capabilities', 'needs the capability exchange-token'],
])('a discovery with %j fails %s', async (discovery, check, message) => {
  expect((await failures(await startFakePeer({ discovery })))[check]).toContain(message);
});

test('a key with no alg or with its secret part, and a token error that is not OAuth, are named', async () => {
  const peer = await startFakePeer();
  peer.on('GET /ocm/jwks', { json: { keys: [{ ...peer.key.privateKey.export({ format: 'jwk' }), kid: 'k' }] } });
  peer.on('POST /ocm/token', { status: 400, json: { message: 'no' } });
  expect(await failures(peer)).toMatchObject({
    keys: 'The key "k" has no alg. The key "k" is published with its secret part. Replace it now.',
    'unknown-code': expect.stringContaining('the error invalid_grant'),
  });
});

test('a document at an older path alone is a failure, and is still checked with unsigned requests', async () => {
  const peer = await startFakePeer({ product: 'nextcloud-27' });
  expect(await failures(peer)).toMatchObject({ discovery: expect.stringContaining('older path') });
  expect(peer.received('/shares')).toMatchObject([{ body: '{}' }]);
  expect(peer.received('/shares')[0].headers).not.toHaveProperty('signature');
});

test('a server that is down gives one finding', async () => {
  const peer = await startFakePeer();
  await peer.stop();
  expect(await site.app.peers.test(at(peer))).toMatchObject([
    { ok: false, message: expect.stringContaining('refused') },
  ]);
});
