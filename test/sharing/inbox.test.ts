import fc from 'fast-check';
import ssh2 from 'ssh2';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { isSafeSegment } from '../../src/dav/path.ts';
import { tidy } from '../../src/sharing/clean-up.ts';
import { folderNameOf } from '../../src/sharing/inbox/entries.ts';
import { about, befriend, openedSecrets, passTime, secretIn, startPeerOf, startSite } from './fixture.ts';

let site;
let peer;
let plain;

beforeAll(async () => {
  site = await startSite();
  peer = await startPeerOf(site);
  plain = await startPeerOf(site, { product: 'plain' });
});
afterEach(() => vi.useRealTimers());

const withWebdav = (share, changes) => ({
  ...share,
  protocol: { name: 'multi', webdav: { ...share.protocol.webdav, ...changes } },
});
const open = async (id, user = 'bob', changes = {}) =>
  site.app.sharing.inbox.open({ ...(await site.identity(user)), ...changes }, id);

describe('receiving a share', () => {
  test('puts it in one inbox once, however often it comes', async () => {
    const heard = [];
    site.app.sharing.inbox.onNewShare((user, { name }) => heard.push([user, name]));
    const share = peer.draft();
    const replies = await Promise.all([1, 2, 3].map(() => peer.send(share)));
    for (const reply of replies) expect(reply).toMatchObject({ status: 201, json: { recipientDisplayName: 'Bob B.' } });
    expect(await site.inbox(share.name)).toMatchObject([
      { state: 'pending', sender: `ann@${peer.host}`, signed: true, write: true, path: `/ocm/received/${share.name}` },
    ]);
    expect(await site.inbox(share.name, 'carol')).toEqual([]);
    expect(heard).toEqual([['bob', share.name]]);
    expect(JSON.stringify([site.logs, await site.inbox()])).not.toContain(secretIn(share));
  });

  test.each([
    ['an unknown user', () => ({ shareWith: `nobody@${site.host}` }), 400, 'shareWith'],
    ['a name that is a path', () => ({ shareWith: `../bob@${site.host}` }), 400, 'shareWith'],
    ['a user of another server', () => ({ shareWith: 'bob@other.test' }), 400, 'shareWith'],
    ['an unknown group', () => ({ shareType: 'group' }), 400, 'shareWith'],
    ['no providerId', () => ({ providerId: undefined }), 400, 'providerId'],
    ['a federation', () => ({ shareType: 'federation' }), 501, 'shareType'],
  ])('refuses one for %s, naming the field', async (_, changes, status, name) => {
    const share = peer.draft(changes());
    expect(await peer.send(share)).toMatchObject({ status, json: { validationErrors: [{ name }] } });
    expect(await site.inbox(share.name)).toEqual([]);
  });

  test.each([
    ['nothing', '', 400],
    ['half a message', '{"shareWith":', 400],
    ['a list', '[]', 400],
    ['deep nesting', `${'['.repeat(20_000)}${']'.repeat(20_000)}`, 400],
    ['too much', JSON.stringify({ name: 'x'.repeat(70_000) }), 413],
  ])('refuses a body of %s at each endpoint', async (_, body, status) => {
    for (const path of ['shares', 'notifications', 'invite-accepted']) {
      expect((await peer.post(`${site.url}/ocm/${path}`, body)).status).toBe(status);
    }
  });

  test('reads JSON whatever its Content-Type, or without one', async () => {
    for (const headers of [{ 'content-type': 'text/plain' }, { 'content-type': 'json' }, {}]) {
      const body = Buffer.from(JSON.stringify(plain.draft()));
      expect((await fetch(`${site.url}/ocm/shares`, { method: 'POST', body, headers })).status).toBe(201);
    }
  });

  test('gives namesakes folders of their own, and not the name of one that has ended', async () => {
    for (const name of ['Report.txt', 'report.TXT', 'Report.txt']) await peer.offer({ name });
    const folders = async () =>
      (await site.inbox())
        .filter(({ name, state }) => /^report/i.test(name) && state === 'pending')
        .map(({ folder }) => folder);
    expect((await folders()).sort()).toEqual(['Report (3).txt', 'Report.txt', 'report (2).TXT']);
    await site.answer('decline', 'report.TXT');
    await peer.offer({ name: 'Report.txt' });
    expect((await folders()).sort()).toEqual(['Report (3).txt', 'Report (4).txt', 'Report.txt']);
  });

  test('makes one safe, short segment of any name', () => {
    const hostile = fc.array(
      fc.oneof(
        fc.constantFrom('..', '/', '\\', '.', ' ', '\n', '\ud800', '😀'.repeat(60)),
        fc.string({ unit: 'binary' }),
      ),
    );
    fc.assert(
      fc.property(hostile, (parts) => {
        const folder = folderNameOf(parts.join(''));
        return isSafeSegment(folder) && Buffer.byteLength(folder) <= 200;
      }),
      { seed: 2, numRuns: 1000 },
    );
  });
});

describe('a message that anyone could have forged', () => {
  test('is refused from a peer that has a key, and another signer is no better', async () => {
    expect((await peer.send(peer.draft(), { scheme: 'none' })).status).toBe(401);
    expect((await (await startPeerOf(site)).send(peer.draft())).status).toBe(403);
  });

  test("may point only at its owner's own origin", async () => {
    expect((await plain.send(withWebdav(plain.draft(), { uri: `${peer.url}/dav/x` }))).status).toBe(403);
  });

  test('with another secret neither changes nor hides the real share', async () => {
    const real = await plain.offer();
    const { id } = await site.answer('accept', real.name);
    await plain.send(withWebdav({ ...real, name: 'forged' }, { sharedSecret: 'forged' }));
    expect((await plain.notify(about('SHARE_UNSHARED', real.providerId, { sharedSecret: 'forged' }))).status).toBe(201);
    expect(await site.states('forged')).toEqual(['revoked']);
    expect((await open(id)).offer.webdav.sharedSecret).toBe(secretIn(real));
  });
});

describe('invites', () => {
  test('once required, they refuse strangers, and a sender on another server is no contact', async () => {
    const [friend, stranger] = [await startPeerOf(site), await startPeerOf(site)];
    await befriend(site, friend);
    site.reload({ peers: { requireInvite: true } });
    const statusOf = async (from, changes) => (await from.send(from.draft(changes))).status;
    expect(await statusOf(friend, {})).toBe(201);
    expect(await statusOf(friend, { shareWith: `lab@${site.host}`, shareType: 'group' })).toBe(201);
    expect(await statusOf(friend, { shareWith: `carol@${site.host}` })).toBe(403);
    expect(await statusOf(stranger, { sender: `ann@${friend.host}` })).toBe(403);
    expect(await statusOf(stranger, { shareWith: `nobody@${site.host}` })).toBe(403);
    expect(site.audited('policy.refused').at(-1)).toMatchObject({ rule: 'requireInvite', peer: stranger.host });
    site.reload({ peers: { requireInvite: false } });
  });

  test("only a contact's signed share is accepted without asking", async () => {
    const [friend, unsigned] = [await startPeerOf(site), await startPeerOf(site, { product: 'plain' })];
    for (const each of [friend, unsigned]) await befriend(site, each);
    const stateFrom = async (from) => (await site.states((await from.offer()).name))[0];
    expect(await stateFrom(friend)).toBe('pending');
    site.reload({ peers: { acceptFromContacts: true } });
    expect([await stateFrom(friend), await stateFrom(unsigned), await stateFrom(peer)]).toEqual([
      'accepted',
      'pending',
      'pending',
    ]);
    await site.drained(friend);
    expect(friend.told('SHARE_ACCEPTED')).toHaveLength(1);
    site.reload({ peers: { acceptFromContacts: false } });
  });

  test('with `acceptFrom`, only a signed share from a named server is accepted without asking', async () => {
    const [named, unsigned] = [await startPeerOf(site), await startPeerOf(site, { product: 'plain' })];
    const stateFrom = async (from) => (await site.states((await from.offer()).name))[0];
    site.reload({ peers: { acceptFrom: [named.host, unsigned.host] } });
    const states = [await stateFrom(named), await stateFrom(unsigned), await stateFrom(peer)];
    site.reload({ peers: { acceptFrom: [] } });
    expect(states).toEqual(['accepted', 'pending', 'pending']);
  });
});

describe('answering and opening', () => {
  test('only the recipient opens it, only while it is accepted, and the owner hears of each answer once', async () => {
    const share = await peer.offer();
    const [{ id }] = await site.inbox(share.name);
    const { inbox } = site.app.sharing;
    await expect(open(id)).rejects.toMatchObject({ status: 404 });
    await expect(inbox.accept(await site.identity('carol'), id)).rejects.toMatchObject({ status: 404 });
    for (const _ of [1, 2]) await site.answer('accept', share.name);
    expect((await inbox.openFolder(await site.identity(), share.name)).id).toBe(id);
    await expect(open(id, 'carol')).rejects.toMatchObject({ status: 404 });
    for (const _ of [1, 2]) await site.answer('decline', share.name);
    await expect(open(id)).rejects.toMatchObject({ status: 404 });
    await expect(site.answer('accept', share.name)).rejects.toMatchObject({ status: 409 });

    await peer.send(share);
    expect(await site.states(share.name)).toEqual(['declined']);
    await site.drained(peer);
    expect(peer.told().filter(({ providerId }) => providerId === share.providerId)).toMatchObject([
      { notificationType: 'SHARE_ACCEPTED', notification: { sharedSecret: secretIn(share) } },
      { notificationType: 'SHARE_DECLINED', notification: { sharedSecret: secretIn(share) } },
    ]);
    expect(await openedSecrets(site)).not.toContain(secretIn(share));
  });

  test('a share that must use MFA opens only with it', async () => {
    const share = withWebdav(peer.draft(), { requirements: ['must-use-mfa'] });
    await peer.send(share);
    const { id } = await site.answer('accept', share.name);
    await expect(open(id)).rejects.toMatchObject({ status: 403, code: 'mfa_required' });
    expect((await open(id, 'bob', { mfa: true })).id).toBe(id);
    const listed = async (mfa) =>
      (await site.app.sharing.inbox.openable({ ...(await site.identity()), mfa })).some((each) => each.id === id);
    expect([await listed(false), await listed(true)]).toEqual([false, true]);
  });

  test("a denied peer's shares close at once", async () => {
    const { id } = await site.answer('accept', (await peer.offer()).name);
    site.reload({ peers: { deny: [peer.host] } });
    await expect(open(id)).rejects.toMatchObject({ status: 403 });
    expect((await peer.send(peer.draft())).status).toBe(403);
    site.reload({ peers: { deny: [] } });
    expect((await open(id)).id).toBe(id);
  });

  test('it expires, a late change can still extend it, and in the end its secret and its row go', async () => {
    const expiration = Math.ceil(Date.now() / 1000) + 100;
    const share = await peer.offer({ expiration });
    const { id } = await site.answer('accept', share.name);
    await site.drained(peer);
    passTime(102_000);
    await expect(open(id)).rejects.toThrow('expired');
    await peer.notify(about('SHARE_CHANGE_PERMISSION', share.providerId, { expiration: expiration + 100 }));
    expect((await open(id)).state).toBe('accepted');

    passTime(31 * 86_400_000);
    await tidy(site.app);
    expect(await site.states(share.name)).toEqual(['expired']);
    expect(await openedSecrets(site)).not.toContain(secretIn(share));
    passTime(91 * 86_400_000);
    await tidy(site.app);
    expect(await site.states(share.name)).toEqual([]);
  });
});

describe('a share for a group', () => {
  test('is answered by each member alone, and follows the membership', async () => {
    const share = await peer.offer({ shareWith: `lab@${site.host}`, shareType: 'group' });
    await site.answer('decline', share.name, 'carol');
    const { id } = await site.answer('accept', share.name, 'bob');
    expect(await site.inbox(share.name, 'carol')).toMatchObject([{ state: 'declined', group: 'lab' }]);
    expect(await site.states(share.name, 'alice')).toEqual([]);

    site.reload({ users: { alice: { groups: ['lab'] }, bob: { groups: [] } } });
    await expect(open(id, 'bob')).rejects.toMatchObject({ status: 404 });
    expect(await site.states(share.name, 'bob')).toEqual([]);
    await site.answer('accept', share.name, 'alice');
    expect((await open(id, 'alice')).id).toBe(id);
    site.reload({ users: { alice: { groups: [] }, bob: { groups: ['lab'] } } });

    await site.drained(peer);
    expect(peer.told().filter(({ providerId }) => providerId === share.providerId)).toMatchObject([
      { notificationType: 'SHARE_ACCEPTED' },
    ]);
  });
});

describe('a share over SSH', () => {
  const ssh = { uri: 'key@127.0.0.1:2222/', accessTypes: ['remote'] };
  const sshOnly = (changes = {}) => peer.draft({ protocol: { name: 'multi', ssh }, ...changes });

  test('without a registered key keeps its other protocols, or is refused with that reason', async () => {
    const both = peer.draft();
    expect(
      (
        await peer.send({
          ...both,
          protocol: { name: 'multi', webdav: { ...both.protocol.webdav, requirements: [] }, ssh },
        })
      ).json,
    ).toEqual({ recipientDisplayName: 'Bob B.' });
    expect((await site.inbox(both.name))[0].protocols).toEqual(['webdav']);
    expect(await peer.send(sshOnly())).toMatchObject({
      status: 400,
      json: { message: expect.stringContaining('no SSH key') },
    });
  });

  test("is answered with the recipient's keys, but never for a group", async () => {
    const { publicKey } = await site.app.users.sshKeys.add(
      await site.identity(),
      ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).public,
    );
    const share = sshOnly();
    const keys = { recipientPublicKeys: [publicKey], recipientPublicKey: [publicKey] };
    for (const _ of [1, 2]) expect((await peer.send(share)).json).toMatchObject(keys);
    expect(await site.inbox(share.name)).toMatchObject([{ protocols: ['ssh'], sshUri: ssh.uri }]);
    expect((await peer.send(sshOnly({ shareWith: `lab@${site.host}`, shareType: 'group' }))).status).toBe(400);
    await peer.notify(about('SHARE_UNSHARED', share.providerId, { sharedSecret: 'never-sent-with-the-share' }));
    expect(await site.states(share.name)).toEqual(['revoked']);
  });
});

test('pending shares are limited by sender and by user, and forgeries cannot crowd out signed ones', async () => {
  const small = await startSite({ inbox: { pendingPerSender: 3, pendingPerUser: 7, pendingUnsignedPerUser: 2 } });
  const [forger, first, second] = [
    await startPeerOf(small, { product: 'plain' }),
    await startPeerOf(small),
    await startPeerOf(small),
  ];
  async function flood(from, count) {
    const statuses = [];
    for (let sent = 0; sent < count; sent++) statuses.push((await from.send(from.draft())).status);
    return statuses;
  }
  expect(await flood(forger, 3)).toEqual([201, 201, 429]);
  expect(await flood(first, 4)).toEqual([201, 201, 201, 429]);
  expect(await flood(second, 3)).toEqual([201, 201, 429]);
  await small.answer('decline', (await small.inbox())[0].name);
  expect(await flood(second, 2)).toEqual([201, 429]);
});

test('shares that have expired unanswered keep no new one out', async () => {
  const small = await startSite({ inbox: { pendingUnsignedPerUser: 2 } });
  const plain = await startPeerOf(small, { product: 'plain' });
  for (const _ of [1, 2]) await plain.offer({ expiration: Math.floor(Date.now() / 1000) - 5 });
  const statuses = [];
  for (const _ of [1, 2, 3]) statuses.push((await plain.send(plain.draft())).status);
  expect(statuses).toEqual([201, 201, 429]);
});
