import { beforeAll, expect, test } from 'vitest';
import { findPeer } from '../../src/db/peers/peers.ts';
import { findFollowed } from '../../src/db/sharing/cursors.ts';
import { tidy } from '../../src/sharing/clean-up.ts';
import { about, secretIn, startJournalingPeer, startPeerOf, startSite } from '../sharing/fixture.ts';

let site;
let sql;
beforeAll(async () => {
  site = await startSite();
  ({ sql } = site.app.db);
});

async function polledPeer() {
  const peer = await startJournalingPeer(site);
  const share = peer.draft();
  await peer.send(share, peer.record('share', share));
  await site.sync(peer);
  return Object.assign(peer, { offered: share });
}

function unshare(peer) {
  const message = about('SHARE_UNSHARED', peer.offered.providerId, { sharedSecret: secretIn(peer.offered) });
  return peer.notify(message, peer.record('notification', message));
}

const isFollowed = async ({ host }) => (await findFollowed(sql, host)) !== undefined;
const isKnown = async ({ host }) => (await findPeer(sql, host)) !== undefined;

test('forgetting a peer ends its polling, unless a user has taken or sent a share', async () => {
  const peers = [await polledPeer(), await polledPeer(), await polledPeer()];
  await site.answer('accept', peers[1].offered.name);
  await site.share(peers[2].bob);
  await site.drained();
  expect(await Promise.all(peers.map(isFollowed))).toEqual([true, true, true]);
  for (const { host } of peers) await site.app.peers.forget(host);
  expect(await Promise.all(peers.map(isFollowed))).toEqual([false, true, true]);
});

test('of the unfamiliar peers that we have polled, only the latest 2,000 and those with a live share are remembered', async () => {
  const [gone, sharing, familiar] = [await polledPeer(), await polledPeer(), await polledPeer()];
  await site.answer('decline', familiar.offered.name);
  await site.drained();
  await unshare(gone);
  const row = await findPeer(sql, gone.host);
  expect(row.called).toBe(1);
  const later = Array.from({ length: 2000 }, (_, n) => ({
    ...row,
    host: `${n}.invalid`,
    lastContactAt: Date.now() + 60_000,
  }));
  await sql.insertInto('peers').values(later).execute();

  await (await startPeerOf(site)).offer();
  expect(await Promise.all([gone, sharing, familiar].map(isKnown))).toEqual([false, true, true]);

  // As after 90 days.
  await sql.deleteFrom('receivedShares').where('peer', '=', gone.host).execute();
  await tidy(site.app);
  expect(await Promise.all([gone, sharing, familiar].map(isFollowed))).toEqual([false, true, true]);
});

test('early notices of all unfamiliar peers together are limited, and push out none of a familiar peer', async () => {
  const [unfamiliar, familiar] = [await startPeerOf(site), await startPeerOf(site)];
  await site.share(familiar.bob);
  for (const peer of [unfamiliar, familiar]) await peer.notify(about('SHARE_UNSHARED', 'to-come'));
  const early = () => sql.selectFrom('earlyNotices').selectAll().where('providerId', '=', 'to-come').execute();
  const [row, ...others] = await early();
  expect(others).toHaveLength(1);
  for (let host = 0; host < 20; host++) {
    const later = { ...row, peer: `${host}.invalid`, providerId: 'other', createdAt: Date.now() + 60_000 };
    const rows = Array.from({ length: 1000 }, (_, n) => ({ ...later, id: `${host} ${n}` }));
    await sql.insertInto('earlyNotices').values(rows).execute();
  }
  await tidy(site.app);
  expect(await early()).toMatchObject([{ peer: familiar.host }]);
});
