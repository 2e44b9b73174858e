import fc from 'fast-check';
import { expect, test } from 'vitest';
import { about, secretIn, startPeerOf, startSite } from '../sharing/fixture.ts';

const site = await startSite();
const peer = await startPeerOf(site);

// None of these reads as a host, so no look-up leaves the fake peer.
const ODD_VALUES = [
  ...[undefined, null, true, -1, 1.5, 1e308, 2 ** 53, [], [null], [[]], {}, { toString: null }],
  ...['', ' ', '\0', 'a\0b', '\ud800', '../..', '%', '//', 'http://[', 'x'.repeat(5000), '\r\nx: y'],
  ...['\0', '\ud800', '..', 'a/b', '%', 'x'.repeat(900)].flatMap((id) => [`${id}@${site.host}`, `${id}@${peer.host}`]),
];

function pathsIn(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((key) => [[key], ...pathsIn(value[key]).map((rest) => [key, ...rest])]);
}

function withValue(message, path, value) {
  const copy = structuredClone(message);
  path.slice(0, -1).reduce((inner, key) => inner[key], copy)[path.at(-1)] = value;
  return copy;
}

const { id } = await site.share(peer.bob, { reshare: true });
const received = await peer.offer();
const user = { userId: `carl@${peer.host}`, targetUserId: `bob@${site.host}` };
const code = secretIn(peer.got(id));

test.each([
  ['a share', 'shares', () => peer.draft({ description: 'd', expiration: 0, ownerDisplayName: 'Ann' })],
  [
    'a change',
    'notifications',
    () => about('SHARE_CHANGE_PERMISSION', received.providerId, { permissions: ['read'], expiration: 0 }),
  ],
  ['a reshare', 'notifications', () => about('REQUEST_RESHARE', id, { shareWith: `dora@${peer.host}` })],
  ['a removal', 'notifications', () => ({ notificationType: 'CONTACT_REMOVED', notification: { user } })],
  ['a token request', 'token', () => ({ grant_type: 'ocm_authorization_code', client_id: peer.host, code })],
])('%s that is signed and has one odd field is taken or refused, and never a fault of ours', async (_, path, make) => {
  const target = `${site.url}/ocm/${path}`;
  expect((await peer.post(target, make())).status).toBeLessThan(300);
  const damage = fc.tuple(fc.constantFrom(...pathsIn(make())), fc.constantFrom(...ODD_VALUES));
  await fc.assert(
    fc.asyncProperty(damage, async ([field, value]) => {
      const { status, text } = await peer.post(target, withValue(make(), field, value));
      expect(status < 500 || status === 501, `${status} ${text}`).toBe(true);
    }),
    { seed: 1, numRuns: 150 },
  );
});
