import { beforeAll, expect, test } from 'vitest';
import { startSidecar } from '../support/sidecar.ts';
import { befriend, startPeerOf } from './fixture.ts';

/** A user's name can hold no port, so the server has a name here. Nothing connects to it. */
const HOST = 'files.example.org';

let site;
let ocis;
beforeAll(async () => {
  site = await startSidecar({ users: ['alice', 'bob', 'Kim', 'kim', 'Zoe'], config: { publicUrl: `https://${HOST}` } });
  ocis = await startPeerOf(site, { product: 'ocis' });
});

/** The user whom a share reached, or the code of its refusal. */
async function reached(id, peer = ocis) {
  const share = peer.draft({ shareWith: `${id}@${HOST}` });
  const { status, json } = await peer.send(share);
  if (status !== 201) return json.code;
  const row = site.app.db.sql
    .selectFrom('receivedShares')
    .select('recipient')
    .where('providerId', '=', share.providerId);
  return (await row.executeTakeFirstOrThrow()).recipient;
}

test.each([
  ['bob', 'bob'],
  ['Bob', 'bob'],
  ['zoe', 'Zoe'],
  ['Kim', 'Kim'],
  ['kim', 'kim'],
  ['KIM', 'no_such_recipient'],
  ['Nobody', 'no_such_recipient'],
  ['alice@other.example.org', 'no_such_recipient'],
])('a share for %s: %s', async (id, expected) => {
  expect(await reached(id)).toBe(expected);
});

test('oCIS may write our host twice', async () => {
  expect([await reached(`alice@${HOST}`), await reached(`Alice@${HOST}`)]).toEqual(['alice', 'alice']);
});

test('where a user is also named like that address, the contact of the sender is meant', async () => {
  const namesake = `alice@${HOST}`;
  const peer = await startPeerOf(site, { product: 'plain' });
  site.reload({ users: { [namesake]: { password: 'a long password' } } });
  expect(await reached(namesake, peer)).toBe(namesake);
  await befriend(site, peer, 'alice');
  expect(await reached(namesake, peer)).toBe('alice');
  await befriend(site, peer, namesake);
  expect(await reached(namesake, peer)).toBe(namesake);
});

test('without an invite, a sender cannot tell which spellings are users', async () => {
  const peer = await startPeerOf(site, { product: 'plain' });
  await befriend(site, peer, 'bob');
  site.reload({ peers: { requireInvite: true } });
  const answers = await Promise.all(['BOB', 'ZOE', 'Nobody'].map((id) => reached(id, peer)));
  expect(answers).toEqual(['bob', 'invite_required', 'invite_required']);
});
