import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { backoffMs, MAX_DELAY_MS } from '../../src/lib/jobs/backoff.ts';
import { prepareRestoredShares } from '../../src/sharing/restore.ts';
import { eventually, passTime, secretIn, startPeerOf, startSite } from './fixture.ts';

const CREATED = { status: 201, json: {} };
let site;

beforeAll(async () => {
  site = await startSite();
});
afterEach(() => vi.useRealTimers());

async function knownPeer(options = {}) {
  const peer = await startPeerOf(site, options);
  return [peer, await site.share(peer.bob)];
}
const posts = (peer) => peer.requests.filter(({ method }) => method === 'POST');
const stateOf = async ({ id }) => (await site.sent(id)).state;

test('a host that was never reached fails at once, by name, and the repeat makes one share', async () => {
  const peer = await startPeerOf(site);
  await peer.stop();
  await expect(site.share(peer.bob, { path: '/' })).rejects.toThrow(peer.host);
  expect([await site.app.sharing.sent.list({ peer: peer.host }), await site.waiting(peer)]).toEqual([[], []]);
  await peer.start();
  expect((await site.share(peer.bob, { path: '/' })).state).toBe('sent');
  expect(peer.received('/shares')).toHaveLength(1);
});

test('a share with a known peer that is down is queued, and the repeat sends that same share', async () => {
  const [peer] = await knownPeer();
  await peer.stop();
  const queued = await site.share(peer.bob);
  expect(queued).toMatchObject({
    state: 'queued',
    reason: expect.stringContaining(peer.host),
    waitingSince: expect.any(Number),
  });
  expect(await site.waiting(peer)).toMatchObject([{ kind: 'share', shareId: queued.id, journalId: 2 }]);
  expect((await site.app.sharing.outbox.stats()).depth).toBe(1);
  await peer.start();
  expect(await site.share(peer.bob, { path: queued.path })).toMatchObject({
    id: queued.id,
    state: 'sent',
    reason: undefined,
  });
  expect(peer.received('/shares')).toHaveLength(2);
});

test('what happens while the peer is down holds at once, survives a restart, and is told in order', async () => {
  const [peer, revoked] = await knownPeer();
  const bearer = await peer.bearer(revoked.id);
  const dropped = await peer.offer();
  await peer.stop();
  const queued = await site.share(peer.bob);
  await site.update(queued.id, { write: true });
  await site.revoke(revoked.id);
  await site.answer('accept', dropped.name);
  await site.answer('decline', dropped.name);
  await site.restart();
  expect([await site.probe(bearer), await site.states(dropped.name)]).toEqual([401, ['declined']]);

  peer.requests.length = 0;
  await peer.start();
  passTime(60_000);
  await site.drained(peer);
  const toldOf = (id) =>
    posts(peer)
      .filter(({ json }) => json.providerId === id)
      .map(({ json }) => json.notificationType ?? 'share');
  expect([toldOf(queued.id), toldOf(revoked.id), toldOf(dropped.providerId)]).toEqual([
    ['share', 'SHARE_CHANGE_PERMISSION'],
    ['SHARE_UNSHARED'],
    ['SHARE_ACCEPTED', 'SHARE_DECLINED'],
  ]);
  expect(peer.told('SHARE_DECLINED')[0].notification.sharedSecret).toBe(secretIn(dropped));
});

test('Retry-After is honoured, also by new shares, until the operator pushes', async () => {
  const [peer] = await knownPeer();
  passTime(0);
  peer.on('POST /ocm/shares', { status: 503, headers: { 'retry-after': '120' } });
  const started = performance.now();
  const shares = [await site.share(peer.bob), await site.share(peer.bob)];
  expect(peer.received('/shares')).toHaveLength(2);
  // The system's clock stands still here, and the clock of due times does not.
  for (const { nextAttemptAt } of await site.waiting(peer))
    expect(nextAttemptAt + performance.now() - started).toBeGreaterThanOrEqual(Date.now() + 120_000);
  peer.on('POST /ocm/shares', CREATED);
  expect(await site.retry(peer)).toEqual([]);
  expect(await Promise.all(shares.map(stateOf))).toEqual(['sent', 'sent']);
});

test('a share that Nextcloud throttles holds up no unshare, and one revoked meanwhile is never sent', async () => {
  const [peer, earlier] = await knownPeer({ product: 'nextcloud-33' });
  passTime(0);
  peer.on('POST /index.php/ocm/shares', { status: 429 });
  const [throttled, untried, kept] = [
    await site.share(peer.bob),
    await site.share(peer.bob),
    await site.share(peer.bob),
  ];
  expect(throttled).toMatchObject({ state: 'queued', reason: expect.stringContaining('429') });
  for (const { id } of [earlier, throttled, untried]) await site.revoke(id);
  await eventually(() =>
    expect(peer.told('SHARE_UNSHARED').map(({ providerId }) => providerId)).toEqual([earlier.id, throttled.id]),
  );

  peer.on('POST /index.php/ocm/shares', CREATED);
  passTime(60_000);
  await site.drained(peer);
  expect(peer.received('/shares').map(({ json }) => json.providerId)).toEqual([earlier.id, throttled.id, kept.id]);
});

test('a silent peer delays no other, and an unshare does not overtake its share', async () => {
  const [silent] = await knownPeer();
  const [healthy, share] = await knownPeer();
  let answer;
  silent.on('POST /ocm/shares', () => new Promise((resolve) => (answer = resolve)));
  const creating = site.share(silent.bob);
  await eventually(() => expect(answer).toBeDefined());
  const { providerId } = silent.received('/shares').at(-1).json;
  await site.revoke(providerId);
  await site.revoke(share.id);
  await site.drained(healthy);
  expect(silent.told()).toEqual([]);

  answer(CREATED);
  expect((await creating).state).toBe('revoked');
  await eventually(() => expect(silent.told('SHARE_UNSHARED')).toMatchObject([{ providerId }]));
});

test('one message that a peer keeps failing on holds up no other', async () => {
  const [peer, poisoned] = await knownPeer();
  const sound = await site.share(peer.bob);
  peer.on('POST /ocm/notifications', ({ json }) => (json.providerId === poisoned.id ? { status: 500 } : CREATED));
  for (const { id } of [poisoned, sound]) await site.revoke(id);
  await eventually(async () =>
    expect(await site.waiting(peer)).toMatchObject([
      { shareId: poisoned.id, lastError: expect.stringContaining('500') },
    ]),
  );
});

test("a final refusal fails the share with the peer's reason, and takes it out of the journal", async () => {
  const [peer, first] = await knownPeer();
  peer.on('POST /ocm/shares', { status: 400, json: { message: 'no such user' } });
  await expect(site.share(peer.bob)).rejects.toThrow(/no such user/);
  const [failed] = await site.app.sharing.sent.list({ peer: peer.host });
  expect(failed).toMatchObject({ state: 'failed', reason: expect.stringContaining('no such user') });
  expect((await peer.exchange(secretIn(peer.got(failed.id)))).json.error).toBe('invalid_grant');
  expect((await peer.readJournal('share')).map(({ message }) => message.providerId)).toEqual([first.id]);
  peer.on('POST /ocm/shares', CREATED);
  expect((await site.share(peer.bob, { path: failed.path })).state).toBe('sent');
});

test.each([404, 403])('a front proxy that answers %i while its server is down loses no message', async (status) => {
  const [peer, share] = await knownPeer({ product: 'nextcloud-33' });
  peer.on('* /*', { status, body: 'no server here' });
  await site.revoke(share.id);
  expect((await site.retry(peer)).map(({ kind }) => kind)).toEqual(['SHARE_UNSHARED']);
  const queued = await site.share(peer.bob);
  expect(queued.state).toBe('queued');

  // Once the server itself is there, the same answer is its own.
  peer.on('GET /*', { json: peer.discovery });
  await eventually(async () => expect(await site.retry(peer)).toEqual([]));
  expect(await stateOf(queued)).toBe('failed');
});

test('a message follows a peer that has moved its endpoint', async () => {
  const [peer] = await knownPeer();
  peer.on('POST /ocm/shares', { status: 404, json: { message: 'no such route' } });
  peer.discovery.endPoint = `${peer.url}/moved`;
  const share = await site.share(peer.bob);
  await eventually(async () => expect(await site.retry(peer)).toEqual([]));
  expect([await stateOf(share), posts(peer).at(-1).path]).toEqual(['sent', '/moved/shares']);
});

test('a refused notification never fails its share, nor blocks the next', async () => {
  const [peer, share] = await knownPeer();
  peer.on('POST /ocm/notifications', { status: 400 });
  for (const write of [true, false]) await site.update(share.id, { write });
  await site.drained(peer);
  expect([peer.told().length, await stateOf(share)]).toEqual([2, 'sent']);
});

test('a peer is sent no notification of a type that it does not take', async () => {
  const [peer, share] = await knownPeer({ product: 'opencloud' });
  await site.revoke(share.id);
  await site.drained(peer);
  expect(peer.told()).toEqual([]);
});

test('the back-off doubles, with jitter, up to its cap', () => {
  const draws = (failures) => Array.from({ length: 200 }, () => backoffMs(failures));
  for (const [failures, full] of [
    [1, 1000],
    [4, 8000],
    [5000, MAX_DELAY_MS],
  ]) {
    expect(draws(failures).filter((ms) => ms < full / 2 || ms > full)).toEqual([]);
    expect(new Set(draws(failures)).size).toBeGreaterThan(10);
  }
});

test('after a restore, shares are held until they are released, and no number is used again', async () => {
  const [peer, live] = await knownPeer();
  const bearer = await peer.bearer(live.id);
  await peer.stop();
  const queued = await site.share(peer.bob);
  const before = Date.now();
  expect((await prepareRestoredShares(site.app)).held).toBeGreaterThan(2);
  await site.restart();
  await peer.start();

  expect([await site.probe(bearer), (await peer.exchange(secretIn(peer.got(live.id)))).status]).toEqual([503, 503]);
  expect(await site.retry(peer)).toMatchObject([{ shareId: queued.id }]);
  expect((await peer.get(`${site.url}/ocm/journal?since=0&messageType=share`)).status).toBe(503);
  const [newcomer] = await knownPeer();
  await site.share(peer.bob);
  for (const each of [peer, newcomer]) {
    expect(Number(each.received('/shares').at(-1).headers['ocm-journal-id'])).toBeGreaterThan(before);
  }

  const { sent } = site.app.sharing;
  expect(await sent.release([live.id])).toBe(1);
  expect([await site.probe(bearer), peer.got(queued.id)]).toEqual([207, undefined]);
  await sent.release();
  await site.drained(peer);
  expect([await stateOf(queued), await sent.list({ held: true })]).toEqual(['sent', []]);
});
