import { randomUUID } from 'node:crypto';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { findFollowed, updateFollowed } from '../../src/db/sharing/cursors.ts';
import { tidy } from '../../src/sharing/clean-up.ts';
import {
  about,
  befriend,
  eventually,
  numbered,
  openedSecrets,
  passTime,
  secretIn,
  startJournalingPeer,
  startPeerOf,
  startSite,
} from './fixture.ts';

let site;
let peer;

beforeAll(async () => {
  site = await startSite({ journal: { replayMebibytes: 1, requestsPerMinute: 30 } });
});
beforeEach(async () => {
  await peer?.stop();
  peer = await startJournalingPeer(site);
});
afterEach(() => vi.useRealTimers());

/** In the peer's journal, and lost on the way. */
function lost(changes = {}) {
  const share = peer.draft(changes);
  peer.record('share', share);
  return share;
}

async function delivered(changes = {}) {
  const share = peer.draft(changes);
  expect((await peer.send(share, peer.record('share', share))).status).toBe(201);
  return share;
}

const becomes = (share, ...states) => eventually(async () => expect(await site.states(share.name)).toEqual(states));
const asked = () => peer.received('/journal').map(({ url }) => url.split('?')[1]);
const permit = (share, ...permissions) => about('SHARE_CHANGE_PERMISSION', share.providerId, { permissions });
const writable = async (share) => (await site.inbox(share.name))[0].write;

describe('our journal', () => {
  const get = (query, from = peer, sending = {}) => from.get(`${site.url}/ocm/journal?${query}`, sending);

  test("shows a caller its own entries above a number, as they were sent, with each type's own numbers", async () => {
    const other = await startPeerOf(site);
    const shares = [await site.share(peer.bob), await site.share(other.bob), await site.share(peer.bob)];
    await site.update(shares[0].id, { write: true });
    await site.drained(peer);
    const sent = (path) =>
      peer.received(path).map(({ headers, json }) => ({ journalId: Number(headers['ocm-journal-id']), message: json }));
    expect(sent('/shares').map(({ journalId }) => journalId)).toEqual([1, 2]);
    expect(await peer.readJournal('share')).toEqual(sent('/shares'));
    expect(await peer.readJournal('share', 1)).toEqual(sent('/shares').slice(1));
    expect(await peer.readJournal('notification')).toEqual([{ ...sent('/notifications')[0], journalId: 1 }]);
    expect(await peer.readJournal('invite-accepted')).toEqual([]);
    expect(await other.readJournal('share')).toMatchObject([{ journalId: 1, message: { providerId: shares[1].id } }]);
  });

  test('needs an RFC 9421 signature, and sensible parameters', async () => {
    const nextcloud = await startPeerOf(site, { product: 'nextcloud-33' });
    expect((await get('since=0&messageType=share', peer, { scheme: 'none' })).status).toBe(403);
    expect((await get('since=0&messageType=share', nextcloud)).status).toBe(403);
    const bad = ['since=0', 'messageType=share', 'since=0&messageType=x', 'since=0&since=1&messageType=share'];
    for (const query of [
      ...bad,
      ...['-1', '1.5', '1e3', '', 'x', '9'.repeat(30)].map((since) => `since=${since}&messageType=share`),
    ]) {
      expect((await get(query)).status, query).toBe(400);
    }
  });

  test('is read only so often by one peer', async () => {
    const statuses = [];
    passTime(0);
    for (let read = 0; read < 31; read++) statuses.push((await get('since=0&messageType=share')).status);
    expect(statuses.slice(29)).toEqual([200, 429]);
    expect((await get('since=0&messageType=share', await startPeerOf(site))).status).toBe(200);
    passTime(61_000);
    expect((await get('since=0&messageType=share')).status).toBe(200);
  });

  test('compacts a share and its unshare only once the unshare is delivered, and later keeps one empty entry', async () => {
    const shares = [await site.share(peer.bob), await site.share(peer.bob)];
    peer.on('POST /ocm/notifications', { status: 503 });
    for (const { id } of shares) await site.revoke(id);
    expect((await peer.readJournal('share'))[0].message.providerId).toBe(shares[0].id);
    expect((await peer.readJournal('notification'))[0].message.notificationType).toBe('SHARE_UNSHARED');

    peer.on('POST /ocm/notifications', { status: 201 });
    await eventually(async () => expect(await site.retry(peer)).toEqual([]));
    const empty = [1, 2].map((journalId) => ({ journalId, message: {} }));
    expect([await peer.readJournal('share'), await peer.readJournal('notification')]).toEqual([empty, empty]);
    expect(await openedSecrets(site)).not.toContain(secretIn(peer.got(shares[0].id)));
    passTime(91 * 86_400_000);
    await tidy(site.app);
    expect(await peer.readJournal('notification')).toEqual(empty.slice(1));
  });

  test('a share that was never attempted needs an unshare only if it was replayed', async () => {
    peer.on('POST /ocm/shares', { status: 429, headers: { 'retry-after': '600' } });
    await site.share(peer.bob);
    const replayed = await site.share(peer.bob);
    await peer.readJournal('share');
    const unseen = await site.share(peer.bob);
    for (const { id } of [unseen, replayed]) await site.revoke(id);
    await eventually(() => expect(peer.told('SHARE_UNSHARED')).toMatchObject([{ providerId: replayed.id }]));
    expect(await peer.readJournal('share', 2)).toEqual([{ journalId: 3, message: {} }]);
  });
});

describe("a peer's numbers", () => {
  test('a gap calls for a signed replay from the cursor, through capped replies', async () => {
    peer.pageSize = 1;
    await delivered();
    const missed = [lost(), lost()];
    const last = await delivered();
    for (const share of [...missed, last]) await becomes(share, 'pending');
    await eventually(() => expect(asked().at(-1)).toContain('notification'));
    expect(asked().filter((query) => query.endsWith('=share'))).toEqual(
      [1, 2, 3, 4].map((since) => `since=${since}&messageType=share`),
    );
    expect(await peer.signedBy(peer.received('/journal')[0], site.url)).toBe(true);
  });

  test('so does a first number other than 1', async () => {
    const missed = lost();
    await delivered();
    await becomes(missed, 'pending');
  });

  test('a lost last message leaves no gap, and is found by the poll', async () => {
    const share = await delivered();
    await peer.send(share, numbered(1));
    peer.record('notification', about('SHARE_UNSHARED', share.providerId));
    expect(asked()).toEqual([]);
    passTime(901_000);
    await becomes(share, 'revoked');
    expect(asked()).toContain('since=1&messageType=share');
  });

  test('a senseless header never refuses a message, and an unsigned one moves no cursor', async () => {
    for (const header of ['', 'x', '0', '-1', '1.5', '1, 2', '9'.repeat(40)]) await peer.offer({}, numbered(header));
    const plain = await startPeerOf(site, { product: 'plain' });
    await plain.offer({}, numbered(1));
    const cursors = site.app.db.sql
      .selectFrom('journalCursors')
      .selectAll()
      .where('peer', 'in', [peer.host, plain.host]);
    expect(await cursors.execute()).toEqual([]);
    await delivered();
    expect(await cursors.execute()).toEqual([{ peer: peer.host, type: 'share', journalId: 1 }]);
  });

  test('an unshare or a change that overtakes its share is remembered, and an older change is ignored', async () => {
    peer.on('GET /ocm/journal', { status: 503 });
    const [gone, changed] = [peer.draft(), peer.draft()];
    expect((await peer.notify(about('SHARE_UNSHARED', gone.providerId), numbered(4))).status).toBe(201);
    await peer.notify(permit(changed, 'read'), numbered(3));
    await peer.notify(permit(changed, 'read', 'write'), numbered(1));
    for (const share of [gone, changed]) await peer.send(share);
    expect([await site.states(gone.name), await writable(changed)]).toEqual([['revoked'], false]);
    await peer.notify(permit(changed, 'read', 'write'), numbered(2));
    expect(await writable(changed)).toBe(false);
  });

  test('one that the signature leaves out calls for a replay, and cannot make later changes look old', async () => {
    const covered = ['@method', '@target-uri', 'content-digest', 'content-length'];
    const [share, missed] = [await delivered(), lost()];
    const [first, second] = [permit(share, 'read', 'write'), permit(share, 'read')];
    peer.record('notification', first);
    await peer.notify(first, { covered, ...numbered(999_999) });
    expect(await writable(share)).toBe(true);
    await becomes(missed, 'pending');
    await peer.notify(second, { covered, ...peer.record('notification', second) });
    await eventually(async () => expect(await writable(share)).toBe(false));
  });

  test('a known number with a new body is applied, and calls for a full replay', async () => {
    const [kept, forgotten] = [await delivered(), await delivered()];
    for (const change of [permit(kept, 'read', 'write'), permit(kept, 'read', 'write', 'share')]) {
      await peer.notify(change, peer.record('notification', change));
    }
    peer.journal.share.pop();
    peer.journal.notification = [];
    const change = permit(kept, 'read');
    await peer.notify(change, peer.record('notification', change));
    expect(await writable(kept)).toBe(false);
    await becomes(forgotten, 'revoked');

    const next = lost();
    passTime(901_000);
    await becomes(next, 'pending');
  });
});

describe('a replay', () => {
  test('applies the rules of a live message, applies once, and revives nothing', async () => {
    const other = await startPeerOf(site);
    const declined = await delivered();
    await site.answer('decline', declined.name);
    const others = await other.offer();
    const refused = [
      lost({ owner: `ann@${other.host}` }),
      lost({ shareWith: `nobody@${site.host}` }),
      lost({ shareType: 'federation' }),
    ];
    const good = lost();
    peer.record('notification', about('SHARE_UNSHARED', others.providerId));
    peer.record('notification', {
      notificationType: 'USER_REMOVED',
      notification: { user: { userId: `ann@${other.host}` } },
    });
    const user = { userId: `ann@${peer.host}`, targetUserId: `bob@${site.host}` };
    peer.record('notification', { notificationType: 'CONTACT_REMOVED', notification: { user } });

    expect(await site.sync(peer)).toEqual({ peer: peer.host, entries: 8, applied: 2, refused: 5, orphans: 0 });
    await befriend(site, peer);
    expect((await site.sync(peer)).applied).toBe(0);
    expect(await site.app.sharing.contacts.addresses('bob')).toContain(user.userId);
    const states = await Promise.all([declined, others, good, ...refused].map(({ name }) => site.states(name)));
    expect(states).toEqual([['declined'], ['pending'], ['pending'], [], [], []]);
  });

  test('does not bring back a share that ended long ago, from a peer that never compacts', async () => {
    const share = await delivered();
    peer.record('notification', about('SHARE_UNSHARED', share.providerId));
    await site.sync(peer);
    await becomes(share, 'revoked');
    passTime(91 * 24 * 3600_000);
    await tidy(site.app);
    vi.useRealTimers();
    expect(await site.states(share.name)).toEqual([]);
    expect(await site.sync(peer)).toMatchObject({ entries: 2, applied: 0 });
    expect(await site.states(share.name)).toEqual([]);
  });

  test('is given up for a peer that stays away, unless a share with it lives, until it speaks again', async () => {
    const { sql } = site.app.db;
    async function followedAfter(failures) {
      await updateFollowed(sql, peer.host, { failures });
      await tidy(site.app);
      return (await findFollowed(sql, peer.host)) !== undefined;
    }
    const received = await delivered();
    expect(await followedAfter(1000)).toBe(true);
    await site.answer('decline', received.name);
    const sent = await site.share(peer.bob);
    expect(await followedAfter(1000)).toBe(true);
    await site.revoke(sent.id);
    await site.drained(peer);
    expect([await followedAfter(999), await followedAfter(1000)]).toEqual([true, false]);
    await delivered();
    expect(await followedAfter(0)).toBe(true);
  });

  test('takes an invite before the share that needs it, and removes only contacts that the peer made', async () => {
    const { contacts } = site.app.sharing;
    const token = Buffer.from((await contacts.invites.create('bob')).invite, 'base64url')
      .toString()
      .split('@')[0];
    peer.record('invite-accepted', { recipientProvider: peer.host, token, userID: 'zoe', email: '', name: 'Zoe' });
    const share = lost({ owner: `zoe@${peer.host}`, sender: `zoe@${peer.host}` });
    await befriend(site, peer);
    site.reload({ peers: { requireInvite: true } });
    await site.sync(peer);
    site.reload({ peers: { requireInvite: false } });
    expect(await site.inbox(share.name)).toMatchObject([{ fromContact: true, signed: true }]);

    peer.journal['invite-accepted'] = [];
    passTime(1000);
    expect((await site.sync(peer)).orphans).toBe(1);
    expect((await contacts.addresses('bob')).filter((address) => address.endsWith(peer.host))).toEqual([
      `ann@${peer.host}`,
    ]);
  });

  test('an empty notification makes it read the shares from 0, and the orphan is kept with the reason', async () => {
    const [kept, compacted] = [await delivered(), await delivered()];
    peer.journal.share[1].message = {};
    peer.record('notification', {});
    passTime(901_000);
    await becomes(compacted, 'revoked');
    expect((await site.inbox(compacted.name))[0].reason).toContain('journal');
    expect(await site.states(kept.name)).toEqual(['pending']);
  });

  test('spares a share that arrives meanwhile, and tries one that never had a number', async () => {
    const [alive, dead] = [await peer.offer(), await peer.offer()];
    peer.on('* /dav/*', ({ path }) => ({ status: path.includes(dead.providerId) ? 404 : 207 }));
    const meanwhile = peer.draft();
    peer.on('GET /ocm/journal', async (request) => {
      if (request.url.endsWith('=share')) await peer.send(meanwhile, numbered(1));
      return peer.serveJournal(request);
    });
    expect((await site.sync(peer)).orphans).toBe(1);
    expect(await Promise.all([alive, dead, meanwhile].map(({ name }) => site.states(name)))).toEqual([
      ['pending'],
      ['revoked'],
      ['pending'],
    ]);
  });

  const entry = (journalId, message = {}) => ({ journalId, message });
  test.each([
    ['an error', () => ({ status: 500 })],
    ['no JSON', () => ({ body: '<html>' })],
    ['no entries', () => ({ json: {} })],
    ['half a reply', () => ({ body: '{"entries":[{"journalId":1,"message":{}}' })],
    [
      'a broken connection',
      (_, response) =>
        void response.writeHead(200, { 'content-length': 99 }).write('{"entries":[]}', () => response.destroy()),
    ],
    ...[null, entry('2'), entry(2.5), entry(0), entry(1e16), entry(2, [1]), entry(2, 'x')].map((bad) => [
      `the entry ${JSON.stringify(bad)}`,
      (since) => ({ json: { entries: since ? [] : [bad] } }),
    ]),
    ['entries out of order', (since) => ({ json: { entries: since ? [] : [entry(3), entry(2)] } })],
    ['the same entries for ever', () => ({ json: { entries: [entry(2)] } })],
    ['a failure on the second page', (since) => (since ? { status: 503 } : { json: { entries: [entry(2)] } })],
    ['more than our limit', (since) => ({ json: { entries: [entry(since + 2, { padding: 'x'.repeat(300_000) })] } })],
    [
      'a share that cannot be read',
      (since) => ({ json: { entries: since ? [] : [entry(1, { providerId: randomUUID() })] } }),
    ],
  ])('that meets %s removes nothing', async (_, answer) => {
    const share = await delivered();
    peer.on('GET /ocm/journal', (request, response) => {
      const since = Number(new URL(request.url, peer.url).searchParams.get('since'));
      return request.url.endsWith('=share') ? answer(since, response) : peer.serveJournal(request);
    });
    const outcome = await site.sync(peer).catch((error) => error);
    expect(outcome.status === 502 || outcome.refused === 1, String(outcome)).toBe(true);
    expect(await site.states(share.name)).toEqual(['pending']);
  });

  test('takes `[]` for an empty entry, and only so many entries', async () => {
    const own = await startSite();
    const from = await startJournalingPeer(own);
    from.record('share', []);
    expect(await own.sync(from)).toMatchObject({ entries: 1, refused: 0 });
    from.pageSize = 150_000;
    from.journal.share = Array.from({ length: 200_001 }, (_, index) => entry(index + 1));
    await expect(own.sync(from)).rejects.toThrow('more than 200000 entries');
  });

  test('is started only so often, however many gaps a peer shows', async () => {
    passTime(0);
    await peer.offer({}, numbered(10));
    await eventually(() => expect(asked()).toHaveLength(3));
    for (let gap = 2; gap < 12; gap++) await peer.offer({}, numbered(gap * 10));
    await site.sync(await startJournalingPeer(site));
    expect(asked()).toHaveLength(3);
    passTime(6000);
    await eventually(() => expect(asked()).toHaveLength(6));
  });

  test('of a peer without a journal is refused in plain words', async () => {
    await expect(site.sync(await startPeerOf(site))).rejects.toThrow('keeps no journal');
  });
});

test('strangers with silent journals hold up no peer that we share with, and are forgotten', async () => {
  const own = await startSite();
  const [friend, giver] = [await startJournalingPeer(own), await startJournalingPeer(own)];
  await own.share(friend.bob);
  await giver.offer({}, numbered(1));
  const strangers = [];
  for (let count = 0; count < 8; count++) {
    const stranger = await startJournalingPeer(own);
    stranger.on('GET /ocm/journal', () => undefined);
    await stranger.notify({ notificationType: 'HELLO' }, numbered(2));
    strangers.push(stranger);
  }
  await eventually(() => expect(strangers.flatMap((each) => each.received('/journal')).length).toBeGreaterThan(3));
  const [missed, next] = [friend.draft(), friend.draft()];
  friend.record('share', missed);
  await friend.send(next, friend.record('share', next));
  await eventually(async () => expect(await own.states(missed.name)).toEqual(['pending']));

  await tidy(own.app);
  for (const table of ['followedPeers', 'journalSeen']) {
    const rows = await own.app.db.sql.selectFrom(table).select('peer').distinct().execute();
    expect(rows.map((row) => row.peer).sort()).toEqual([friend.host, giver.host].sort());
  }
});
