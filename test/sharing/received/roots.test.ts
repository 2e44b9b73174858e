import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { RETRY_INTERVAL_MS, TRY_INTERVAL_MS } from '../../../src/sharing/received/limits.ts';
import { signedIn } from '../../support/page-client.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { bob, dav, eventually, hrefsIn, list } from './pair.ts';
import { entry, multistatus, scriptedPeer } from './scripted-peer.ts';

const TOP = '/ocm/received/';
const MODIFIED = 'Mon, 02 Mar 2026 10:00:00 GMT';
let b = null;
beforeAll(async () => {
  b = await startSidecar({ users: ['bob'] });
});
afterEach(async () => {
  vi.useRealTimers();
  for (const { id } of await b.app.sharing.inbox.openable(bob)) await b.app.sharing.inbox.decline(bob, id);
});

const later = (ms) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms });
const stateOf = ({ id }) => b.app.sharing.inbox.get(bob, id);
const aFileOf = (size) => (request, response) =>
  multistatus(response, [entry(request.url, size, `<getlastmodified>${MODIFIED}</getlastmodified>`)]);

test('a single file keeps its size and time across a restart while its sender is silent', async () => {
  const peer = await scriptedPeer('draft');
  peer.answer = aFileOf(1234);
  const share = await peer.offer(b, { resourceType: 'file' });
  peer.answer = () => true;
  await b.restart();
  const listing = await list(b, TOP);
  expect(hrefsIn(listing)).toEqual([TOP, share.path]);
  expect(listing.text).toContain('<d:getcontentlength>1234<');
  expect(listing.text).toContain(MODIFIED);
});

test('a listing has the roots asked for again, for the next one', async () => {
  const peer = await scriptedPeer('draft');
  peer.answer = aFileOf(1);
  await peer.offer(b, { resourceType: 'file' });
  peer.answer = aFileOf(22);
  later(10_000);
  await eventually(async () => expect((await list(b, TOP)).text).toContain('<d:getcontentlength>22<'));
});

test('many shares of a silent peer are listed without its answer, and it is asked for few at once', async () => {
  const peer = await scriptedPeer('draft');
  for (let count = 0; count < 12; count++) await peer.offer(b);
  peer.answer = () => true;
  expect(hrefsIn(await list(b, TOP))).toHaveLength(13);
  await eventually(() => expect(peer.seen).toHaveLength(4));
  await list(b, TOP);
  expect(peer.seen).toHaveLength(4);
});

test('a share that answers 500 stays, says since when it has not opened, and recovers', async () => {
  const peer = await scriptedPeer('opencloud');
  const share = await peer.offer(b);
  const before = Date.now();
  await list(b, share.path);
  const after = Date.now();
  peer.answer = (_, response) => response.writeHead(500).end();
  later(3_600_000);
  expect((await dav(b, 'GET', `${share.path}/f`)).status).toBe(502);

  const { state, notOpenedSince } = await stateOf(share);
  expect([state, notOpenedSince >= before, notOpenedSince <= after]).toEqual(['accepted', true, true]);
  expect((await (await signedIn(b, 'bob')).send('inbox')).text).toContain('has not opened since');
  expect(hrefsIn(await list(b, TOP))).toContain(`${share.path}/`);
  peer.answer = undefined;
  await dav(b, 'GET', `${share.path}/f`);
  expect((await stateOf(share)).notOpenedSince).toBeUndefined();
});

test('shares that nobody uses are tried too, and one refusal rests their whole peer', async () => {
  const [gone, well] = [await scriptedPeer('nextcloud-33'), await scriptedPeer('nextcloud-33')];
  const shares = [await gone.offer(b), await gone.offer(b), await gone.offer(b)];
  await well.offer(b);
  await well.offer(b);
  await well.offer(b);
  gone.answer = (_, response) => response.writeHead(401).end();
  const failing = async () => (await Promise.all(shares.map(stateOf))).filter((share) => share.notOpenedSince);
  later(TRY_INTERVAL_MS + 1000);
  await b.restart();
  await eventually(async () => expect([(await failing()).length, well.seen.length]).toEqual([1, 3]));
  expect(gone.seen).toHaveLength(1);

  gone.answer = undefined;
  later(RETRY_INTERVAL_MS.most);
  await b.restart();
  await eventually(async () => expect([await failing(), gone.seen.length]).toEqual([[], 4]));
});
