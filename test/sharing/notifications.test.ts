import { beforeAll, describe, expect, test } from 'vitest';
import { writeFiles } from '../support/site.ts';
import { about, befriend, eventually, secretIn, startPeerOf, startSite } from './fixture.ts';

let site;
let peer;
let other;
let plain;

beforeAll(async () => {
  site = await startSite();
  [peer, other] = [await startPeerOf(site), await startPeerOf(site)];
  plain = await startPeerOf(site, { product: 'plain' });
});

const stateOf = async ({ id }) => (await site.sent(id)).state;

describe("only a share's other party can affect it", () => {
  test('a sent share', async () => {
    const share = await site.share(peer.bob);
    const sharedSecret = secretIn(peer.got(share.id));
    const decline = about('SHARE_DECLINED', share.id, { sharedSecret });
    expect((await other.notify(decline)).status).toBe(403);
    expect((await other.notify({ ...decline, senderDomain: other.host })).status).toBe(403);
    expect((await peer.notify(decline, { scheme: 'none' })).status).toBe(401);
    expect((await peer.notify(about('SHARE_DECLINED', share.id, { sharedSecret: 'of-a-forged-share' }))).status).toBe(
      403,
    );
    await peer.notify(about('SHARE_UNSHARED', share.id));
    await peer.notify(about('SHARE_CHANGE_PERMISSION', share.id, { permissions: ['read', 'write'] }));
    expect(await site.sent(share.id)).toMatchObject({ state: 'sent', write: false });

    expect((await peer.notify(about('SHARE_DECLINED', share.id))).status).toBe(201);
    expect((await peer.notify(about('SHARE_ACCEPTED', share.id))).status).toBe(201);
    expect(await stateOf(share)).toBe('declined');
  });

  test('a received share', async () => {
    const share = await peer.offer();
    const unshare = about('SHARE_UNSHARED', share.providerId);
    expect((await other.notify(unshare)).status).toBe(403);
    expect((await other.notify({ ...unshare, senderDomain: peer.host })).status).toBe(403);
    expect((await peer.notify(unshare, { scheme: 'none' })).status).toBe(401);
    expect(await site.states(share.name)).toEqual(['pending']);

    await peer.notify(about('SHARE_CHANGE_PERMISSION', share.providerId, { permissions: ['read', 'share'] }));
    expect(await site.inbox(share.name)).toMatchObject([{ write: false, reshare: true }]);
    expect((await peer.notify(unshare)).status).toBe(201);
    expect(await site.states(share.name)).toEqual(['revoked']);
  });

  test("a peer that cannot sign needs the share's secret, and its own id is no key to a namesake", async () => {
    const [sent, received] = [await site.share(plain.bob), await plain.offer({ providerId: '7' })];
    const namesake = await peer.offer({ providerId: '7' });
    await peer.notify(about('SHARE_ACCEPTED', sent.id));
    expect((await plain.notify(about('SHARE_ACCEPTED', sent.id))).status).toBe(403);
    expect((await plain.notify({ ...about('SHARE_UNSHARED', '7'), senderDomain: plain.host })).status).toBeGreaterThan(
      400,
    );
    expect([await stateOf(sent), await site.states(received.name)]).toEqual(['sent', ['pending']]);

    await plain.notify(about('SHARE_ACCEPTED', sent.id, { sharedSecret: secretIn(plain.got(sent.id)) }));
    await plain.notify(about('SHARE_UNSHARED', '7', { sharedSecret: secretIn(received) }));
    expect([await stateOf(sent), await site.states(received.name)]).toEqual(['accepted', ['revoked']]);
    expect(await site.states(namesake.name)).toEqual(['pending']);
  });

  test("one member's decline does not end a group's share", async () => {
    const share = await site.share(`staff@${peer.host}`, { group: true });
    expect(peer.got(share.id).shareType).toBe('group');
    expect((await peer.notify(about('SHARE_DECLINED', share.id))).status).toBe(201);
    expect(await site.probe(await peer.bearer(share.id))).toBe(207);
  });
});

test.each([
  [207, 'pending'],
  [503, 'pending'],
  [404, 'revoked'],
  [401, 'revoked'],
])("oCIS's unshare proves nothing, so the share is tried: %i leaves it %s", async (status, state) => {
  const ocis = await startPeerOf(site, { product: 'ocis' });
  ocis.on('* /dav/*', { status });
  // Another server's share with the same id must not get in the way.
  const share = await ocis.offer({ providerId: (await peer.offer()).providerId });
  const unshare = { notificationType: 'SHARE_UNSHARED', resourceType: 'file', providerId: share.providerId };
  expect((await ocis.notify({ ...unshare, notification: { grantee: 'bob' } })).status).toBe(201);
  expect(await site.states(share.name)).toEqual([state]);
});

test('a 500 ends nothing while all of oCIS is failing, nor from a peer that does not answer so', async () => {
  const [ocis, opencloud] = [
    await startPeerOf(site, { product: 'ocis' }),
    await startPeerOf(site, { product: 'opencloud' }),
  ];
  const shares = [await ocis.offer(), await opencloud.offer()];
  ocis.on('* /*', { status: 500 });
  opencloud.on('* /dav/*', { status: 500 });
  for (const { providerId, name } of shares) {
    await ocis.notify({ notificationType: 'SHARE_UNSHARED', resourceType: 'file', providerId });
    expect(await site.states(name)).toEqual(['pending']);
  }
});

test('an unknown type is ignored, a bad payload is refused, and required signatures cover both', async () => {
  const unknown = { notificationType: 'SOMETHING_NEW' };
  for (const from of [peer, plain]) expect((await from.notify(unknown)).status).toBe(201);
  expect((await peer.notify({ notificationType: 'SHARE_ACCEPTED' })).status).toBe(400);
  expect((await peer.notify({ notificationType: 'REQUEST_SHARE', collectionId: 'c' })).status).toBe(404);
  site.reload({ peers: { requireSignatures: true } });
  expect([(await peer.notify(unknown)).status, (await plain.notify(unknown)).status]).toEqual([201, 401]);
  expect((await plain.notify(unknown, { headers: { signature: 'rubbish' } })).status).toBe(401);
  expect((await plain.send(plain.draft())).status).toBe(401);
  site.reload({ peers: { requireSignatures: false } });
});

describe('a request to share on', () => {
  const ask = (share, permissions, who = 'zoe') =>
    peer.notify(about('REQUEST_RESHARE', share.id, { shareWith: `${who}@${other.host}`, permissions }));
  const childrenOf = async ({ id }) => (await site.app.sharing.sent.list({})).filter(({ parentId }) => parentId === id);

  test('needs the share permission', async () => {
    const share = await site.share(peer.bob, { write: true });
    expect((await ask(share, ['read'])).status).toBe(403);
    expect(await childrenOf(share)).toEqual([]);
  });

  test('gets no more rights and no longer life than the original, now or later, and ends with it', async () => {
    const share = await site.share(peer.bob, { reshare: true, expiresAt: Date.now() + 7200_000 });
    for (const _ of [1, 2]) expect((await ask(share, ['read', 'write', 'share'])).status).toBe(201);
    const [child, ...more] = await childrenOf(share);
    expect([child, more]).toMatchObject([
      { write: false, reshare: false, expiresAt: share.expiresAt, path: share.path },
      [],
    ]);
    await site.drained(other);
    expect(secretIn(other.got(child.id))).not.toBe(secretIn(peer.got(share.id)));
    await expect(site.update(child.id, { write: true })).rejects.toMatchObject({ code: 'exceeds_original' });

    const { expiresAt } = await site.update(share.id, { expiresAt: Date.now() + 3600_000 });
    expect((await site.sent(child.id)).expiresAt).toBe(expiresAt);
    const bearer = await other.bearer(child.id);
    expect(await site.probe(bearer)).toBe(207);
    await site.revoke(share.id);
    expect([await stateOf(child), await site.probe(bearer)]).toEqual(['revoked', 401]);
  });

  test('is closed while the peer that asked for it is denied', async () => {
    const share = await site.share(peer.bob, { reshare: true });
    await ask(share, ['read']);
    await site.drained(other);
    const bearer = await other.bearer((await childrenOf(share))[0].id);
    site.reload({ peers: { deny: [peer.host] } });
    const denied = await site.probe(bearer);
    site.reload({ peers: { deny: [] } });
    expect([denied, await site.probe(bearer)]).toEqual([403, 207]);
  });

  test('loses writing, and then its life, as the original loses its permissions', async () => {
    const share = await site.share(peer.bob, { reshare: true, write: true });
    await ask(share, ['read', 'write']);
    expect(await childrenOf(share)).toMatchObject([{ write: true }]);
    await site.update(share.id, { write: false });
    expect(await childrenOf(share)).toMatchObject([{ write: false }]);
    await site.update(share.id, { reshare: false });
    expect(await childrenOf(share)).toMatchObject([{ state: 'revoked' }]);
  });

  test("by our user goes to the owner's server, and its refusal is not left for a replay", async () => {
    const { inbox } = site.app.sharing;
    const share = await peer.offer();
    const { id } = await site.answer('accept', share.name);
    const request = async () => inbox.reshare(await site.identity(), id, { shareWith: 'zoe@other.test' });
    await expect(request()).rejects.toThrow('does not allow resharing');
    await peer.notify(about('SHARE_CHANGE_PERMISSION', share.providerId, { permissions: ['read', 'share'] }));
    expect(await request()).toEqual({ state: 'sent' });
    expect(peer.told('REQUEST_RESHARE')).toMatchObject([
      { notification: { file: { shareWith: 'zoe@other.test', permissions: ['read'] } } },
    ]);

    peer.on('POST /ocm/notifications', { status: 403, json: { message: 'not today' } });
    await expect(request()).rejects.toThrow('not today');
    peer.on('POST /ocm/notifications', { status: 201, json: {} });
    const journal = await peer.readJournal('notification');
    expect(journal.filter(({ message }) => message.notificationType === 'REQUEST_RESHARE')).toHaveLength(1);
  });
});

describe('removals', () => {
  const removal = (notificationType, notification) => ({ notificationType, notification });
  const contactsAt = async ({ host }) =>
    (await site.app.sharing.contacts.addresses('bob')).filter((each) => each.endsWith(host));

  test.each([
    ['draft', [], 'revoked'],
    ['plain', [expect.any(String)], undefined],
  ])(
    "a %s peer's USER_REMOVED takes that user's contacts and shares only if it is signed",
    async (product, contacts, ended) => {
      const from = await startPeerOf(site, { product });
      await befriend(site, from);
      const [toAnn, toBob, fromAnn] = [
        await site.share(`ann@${from.host}`),
        await site.share(from.bob),
        await from.offer(),
      ];
      const message = removal('USER_REMOVED', { user: { userId: `ann@${from.host}` } });
      expect((await other.notify(message)).status).toBeGreaterThanOrEqual(400);
      expect((await from.notify(message)).status).toBe(201);
      expect(await contactsAt(from)).toEqual(contacts);
      expect([await stateOf(toAnn), await stateOf(toBob), ...(await site.states(fromAnn.name))]).toEqual([
        ended ?? 'sent',
        'sent',
        ended ?? 'pending',
      ]);
    },
  );

  test('CONTACT_REMOVED leaves the shares, and GROUP_REMOVED spares a user of the same name', async () => {
    const from = await startPeerOf(site);
    await befriend(site, from);
    const ann = `ann@${from.host}`;
    const [user, group] = [await site.share(ann), await site.share(ann, { group: true })];
    await from.notify(removal('CONTACT_REMOVED', { user: { userId: ann, targetUserId: `bob@${site.host}` } }));
    expect(await contactsAt(from)).toEqual([]);
    await from.notify(removal('GROUP_REMOVED', { group: { groupId: ann } }));
    expect([await stateOf(user), await stateOf(group)]).toEqual(['sent', 'revoked']);
  });

  test('removing our user or group ends their shares and tells each peer', async () => {
    const [receiver, sender, friend] = [await startPeerOf(site), await startPeerOf(site), await startPeerOf(site)];
    const { sharing } = site.app;
    writeFiles(site.files, { 'carol/notes.txt': 'x' });
    const sent = await site.share(receiver.bob, { user: 'carol', path: '/notes.txt' });
    await sender.offer({ shareWith: `carol@${site.host}` });
    const forLab = await sender.offer({ shareWith: `lab@${site.host}`, shareType: 'group' });
    await befriend(site, friend, 'carol');

    const report = await sharing.removeUser('carol');
    expect(report).toMatchObject({ revoked: 1, declined: 1 });
    expect([await stateOf(sent), await sharing.contacts.list('carol')]).toEqual(['revoked', []]);
    await sharing.removeGroup('lab');
    expect([await site.states(forLab.name), await site.inbox(undefined, 'carol')]).toEqual([['revoked'], []]);
    await eventually(() => {
      const heard = [receiver, sender, friend].map((each) => each.told().map((json) => json.notificationType));
      expect(heard).toEqual([
        ['SHARE_UNSHARED', 'USER_REMOVED'],
        ['SHARE_DECLINED', 'USER_REMOVED', 'GROUP_REMOVED'],
        ['USER_REMOVED'],
      ]);
    });
    expect(friend.told()[0].notification.user.userId).toBe(`carol@${site.host}`);
  });
});
