import { describe, expect, test } from 'vitest';
import { about, secretIn, startJournalingPeer, startPeerOf, startSite } from '../sharing/fixture.ts';

const site = await startSite();

/** Other ways to write the host of a fake peer. */
const spellingsOf = ({ port }) => [
  `127.0.0.1.:${port}`,
  `2130706433:${port}`,
  `0x7F.1:${port}`,
  `127.0.0.1:0${port}`,
  `１２７。０。０。１:${port}`,
  `HTTP://127.0.0.1:${port}/`,
  `https://127.0.0.1:${port}/index.php`,
];

describe('another spelling of a host', () => {
  async function refusals(peer, sending) {
    const statuses = [];
    for (const host of spellingsOf(peer)) {
      statuses.push((await peer.send(peer.draft({ owner: `ann@${host}` }), sending)).status);
    }
    return new Set(statuses);
  }

  test('does not lift its duty to sign', async () => {
    expect(await refusals(await startPeerOf(site), { scheme: 'none' })).toEqual(new Set([401]));
  });

  test('does not pass the deny list, and the host is not even looked up', async () => {
    const peer = await startPeerOf(site);
    site.reload({ peers: { deny: [peer.host] } });
    expect(await refusals(peer, {})).toEqual(new Set([403]));
    expect(peer.requests).toEqual([]);
  });

  test('does not make a second share of a repeat', async () => {
    const peer = await startPeerOf(site);
    const share = await peer.offer();
    for (const host of spellingsOf(peer)) await peer.offer({ ...share, owner: `ann@${host}` });
    expect(await site.states(share.name)).toEqual(['pending']);
  });
});

test("a key that is published under another server's key name does not speak for that server", async () => {
  const [real, other] = [await startPeerOf(site), await startPeerOf(site)];
  const { id } = await site.share(real.bob);
  other.rotateKey('Ed25519', real.key.kid);
  await other.offer();

  expect((await other.send(real.draft())).status).toBe(401);
  expect((await other.notify(about('SHARE_DECLINED', id))).status).toBe(401);
  expect((await other.get(`${site.url}/ocm/journal?since=0&messageType=share`)).status).toBe(403);
  const exchange = await other.exchange(secretIn(real.got(id)), { client_id: real.host });
  expect(exchange.json.error).toBe('invalid_client');
  expect(await site.probe(await real.bearer(id))).toBe(207);
});

test.each(['draft', 'nextcloud-33'])('what %s signed for another server or path is not taken here', async (product) => {
  const [peer, elsewhere] = [await startPeerOf(site, { product }), await startPeerOf(site)];
  const share = peer.draft();
  for (const signedUrl of [`${elsewhere.url}/ocm/shares`, `${site.url}/ocm/notifications`]) {
    expect((await peer.send(share, { signedUrl })).status, signedUrl).toBe(401);
  }
  expect((await peer.send(share)).status).toBe(201);
});

test("a journal changes nothing that is another server's", async () => {
  const [real, other] = [await startPeerOf(site), await startJournalingPeer(site)];
  const { id } = await site.share(real.bob, { reshare: true });
  const received = await real.offer();
  const ofSent = { sharedSecret: secretIn(real.got(id)) };
  const ofReceived = { sharedSecret: secretIn(received) };
  const messages = [
    about('SHARE_DECLINED', id, ofSent),
    about('REQUEST_RESHARE', id, { ...ofSent, shareWith: other.bob }),
    about('SHARE_UNSHARED', received.providerId, ofReceived),
    about('SHARE_CHANGE_PERMISSION', received.providerId, { ...ofReceived, permissions: ['read'] }),
    ...[real.bob, received.owner].map((userId) => ({
      notificationType: 'USER_REMOVED',
      notification: { user: { userId } },
    })),
  ];
  for (const message of messages) other.record('notification', { ...message, senderDomain: real.host });

  expect(await site.sync(other)).toMatchObject({ entries: messages.length, applied: 0 });
  expect(await site.sent(id)).toMatchObject({ state: 'sent' });
  expect(await site.inbox(received.name)).toMatchObject([{ state: 'pending', write: true }]);
  expect(await site.app.sharing.sent.list({ peer: other.host })).toEqual([]);
});

test('a peer that is denied while its share waits gets the secret neither by delivery nor by replay', async () => {
  const peer = await startPeerOf(site);
  await site.share(peer.bob);
  await peer.stop();
  const { id } = await site.share(peer.bob);
  site.reload({ peers: { deny: [peer.host] } });
  await peer.start();

  expect(await site.retry(peer)).toMatchObject([{ shareId: id }]);
  expect((await peer.get(`${site.url}/ocm/journal?since=0&messageType=share`)).status).toBe(403);
  expect(peer.got(id)).toBeUndefined();

  site.reload({ peers: { deny: [] } });
  await site.retry(peer);
  await site.drained(peer);
  expect(peer.got(id)).toBeDefined();
});

test('a token is no code, no sign-in, and nothing to another installation', async () => {
  const [peer, second] = [await startPeerOf(site), await startSite()];
  const { id } = await site.share(peer.bob);
  const authorization = await peer.bearer(id);
  expect(await site.probe(authorization)).toBe(207);

  expect((await peer.exchange(authorization.split(' ')[1])).json.error).toBe('invalid_grant');
  expect((await fetch(`${site.url}/ocm/api/v1/shares`, { headers: { authorization } })).status).toBe(401);
  const received = await fetch(`${site.url}/ocm/received/`, {
    method: 'PROPFIND',
    headers: { authorization, depth: '0' },
  });
  expect(received.status).toBe(401);
  expect(await second.probe(authorization)).toBe(401);
});
