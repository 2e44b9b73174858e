import { beforeAll, expect, test } from 'vitest';
import { call } from '../http/api/client.ts';
import { basic, writeFiles } from '../support/site.ts';
import { joinFederation, startPeerOf, startSite } from './fixture.ts';

let site;
let member;
let groupsOnly;
let usersOnly;

beforeAll(async () => {
  [site, member] = await Promise.all([startSite(), startSite()]);
  groupsOnly = await startPeerOf(site, { product: 'plain' });
  usersOnly = await startPeerOf(site, { product: 'owncloud' });
  writeFiles(site.files, { 'alice/Data/a.txt': 'hello' });
});

const typesOf = async ({ url }) => (await (await fetch(`${url}/.well-known/ocm`)).json()).resourceTypes[0].shareTypes;
const share = (changes = {}) =>
  call(site, basic('alice'), 'POST', '/shares/federation', {
    path: '/Data',
    shareWith: 'lab',
    federation: 'mesh',
    ...changes,
  });
const federationShare = (changes = {}) =>
  groupsOnly.draft({ shareType: 'federation', shareWith: `lab@${site.host}`, ...changes });

test('a server in no federation neither lists the type nor takes it', async () => {
  expect(await typesOf(site)).toEqual(['user', 'group']);
  expect((await groupsOnly.send(federationShare())).status).toBe(501);
  expect((await share()).body.code).toBe('no_such_federation');
});

test('in a federation, the share reaches the local group, unless it needs MLS', async () => {
  await joinFederation(site, [site, member, groupsOnly, usersOnly, groupsOnly]);
  expect(await typesOf(site)).toEqual(['user', 'group', 'federation']);
  const offered = federationShare();
  expect((await groupsOnly.send(offered)).status).toBe(201);
  for (const user of ['bob', 'carol']) expect(await site.inbox(offered.name, user)).toMatchObject([{ group: 'lab' }]);
  expect(await site.inbox(offered.name, 'alice')).toEqual([]);
  expect((await groupsOnly.send(federationShare({ encryption: { scheme: 'ocm-mls-1' } }))).status).toBe(501);
});

test('each other server gets a share of its own, in a type that it lists', async () => {
  await joinFederation(member, [site, member]);
  const { body: shares } = await share();
  expect(shares).toMatchObject([
    { shareWith: `lab@${member.host}`, state: 'sent' },
    { shareWith: `lab@${groupsOnly.host}`, state: 'sent' },
    { state: 'failed', error: { code: 'peer_lacks_feature' } },
  ]);
  expect(groupsOnly.got(shares[1].id).shareType).toBe('group');

  const { path } = await member.answer('accept', 'Data', 'carol');
  const read = () => fetch(`${member.url}${path}/a.txt`, { headers: { authorization: basic('carol') } });
  expect(await (await read()).text()).toBe('hello');
  await site.revoke(shares[1].id);
  expect((await read()).status).toBe(200);
});

test('a server that lists the type is sent it, even if it takes no groups', async () => {
  const resourceTypes = [{ name: 'file', shareTypes: ['user', 'federation'], protocols: { webdav: '/dav/' } }];
  const peer = await startPeerOf(site, { product: 'plain', discovery: { resourceTypes } });
  await joinFederation(site, [peer]);
  const [{ id }] = (await share()).body;
  expect(peer.got(id)).toMatchObject({ shareType: 'federation', shareWith: `lab@${peer.host}` });
});

test.each([
  [{ federation: 'other' }, 404, 'This server is in: mesh.'],
  [{ shareWith: 'lab@cloud.example.org' }, 400, 'Give the name alone'],
])('%j gets %i', async (changes, status, hint) => {
  expect(await share(changes)).toMatchObject({ status, body: { hint: expect.stringContaining(hint) } });
});
