import Fastify from 'fastify';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { insertAccount, updateAccount } from '../../../src/db/users/accounts.ts';
import { apiRoutes } from '../../../src/http/api/index.ts';
import { joinFederation } from '../../sharing/fixture.ts';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { call, must, sshPublicKey } from './client.ts';

const ALICE = basic('alice');
const MALLORY = basic('mallory');
const ADMIN = basic('root');

let here;
let there;
let gone;
let counter = 0;

beforeAll(async () => {
  here = await startSidecar({
    users: ['alice', 'mallory', 'root', 'leaver'],
    config: { admins: ['root'], users: { alice: { groups: ['lab'] } } },
  });
  there = await startSidecar({ users: ['bob'] });
  gone = await startSidecar({ users: ['gus'] });
  await send(here, 'alice', `gus@${gone.host}`);
  await gone.stop();
});

function newFolder(site, user) {
  const path = `folder${++counter}`;
  writeFiles(site.files, { [`${user}/${path}/a.txt`]: 'a' });
  return path;
}

function send(site, user, shareWith, more = {}) {
  return must(site, basic(user), 'POST', '/shares', { path: newFolder(site, user), shareWith, ...more });
}

// Each of these makes one more thing that is Alice's.
const sent = () => send(here, 'alice', `bob@${there.host}`);
const queued = () => send(here, 'alice', `gus@${gone.host}`);
const invite = () => must(here, ALICE, 'POST', '/invites');
const appPassword = () => must(here, ALICE, 'POST', '/app-passwords', { label: `phone${++counter}` });
const sshKey = () => must(here, ALICE, 'POST', '/ssh-keys', { publicKey: sshPublicKey() });
const bobsInvite = async () => ({ invite: (await must(there, basic('bob'), 'POST', '/invites')).invite });

async function received() {
  const { name } = await send(there, 'bob', `alice@${here.host}`, { reshare: true });
  return (await must(here, ALICE, 'GET', '/inbox')).find((share) => share.name === name);
}
async function accepted() {
  return must(here, ALICE, 'POST', `/inbox/${(await received()).id}/accept`);
}
async function copy(mirror = false) {
  const { id, name } = await accepted();
  const job = await must(here, ALICE, 'POST', '/copies', { shareId: id, destination: `copy of ${name}`, mirror });
  await vi.waitFor(
    async () => expect((await must(here, ALICE, 'GET', `/copies/${job.id}`)).state).toBe('done'),
    20_000,
  );
  return job;
}
async function trashed() {
  await here.app.files.home('alice').remove(pathFromText(newFolder(here, 'alice')));
  return (await must(here, ALICE, 'GET', '/trash'))[0];
}
async function rolledBack() {
  const share = await send(here, 'alice', `bob@${there.host}`, { write: true });
  await here.app.shareFiles.session(share.id).remove(pathFromText('a.txt'));
  await must(here, ALICE, 'POST', `/shares/${share.id}/rollback`, { to: share.createdAt });
  return share;
}
async function contact() {
  await must(here, ALICE, 'POST', '/invites/accept', await bobsInvite());
  return { id: `bob@${there.host}` };
}

async function bindLeaver() {
  await insertAccount(here.app.db.sql, 'leaver', 'leaver');
  await updateAccount(here.app.db.sql, 'leaver', { issuer: 'https://idp.invalid', subject: '1' });
}

/*
 * What another user gets: `hidden` is 404 for Alice's thing, `unlisted` is a list without it, and `own` works but for
 * themselves. `operator` routes refuse every user. A row gives a function that returns [path, body, text to hide].
 */
const hidden = (make, path, body = undefined) => ['hidden', async () => [path.replace(':id', (await make()).id), body]];
const unlisted = (make, path) => ['unlisted', async () => [path, undefined, (await make()).id]];
const own = (path, body) => ['own', async () => [path, await body()]];
const operator = (path, body = undefined) => ['operator', async () => [path.replace(':host', there.host), body]];

const TABLE = {
  'GET /openapi.json': ['public', async () => ['/openapi.json']],
  'POST /shares': [
    'hidden',
    async () => ['/shares', { path: newFolder(here, 'alice'), shareWith: `bob@${there.host}` }],
  ],
  'GET /shares': unlisted(sent, '/shares'),
  'GET /shares/:id': hidden(sent, '/shares/:id'),
  'PATCH /shares/:id': hidden(sent, '/shares/:id', { write: true }),
  'DELETE /shares/:id': hidden(sent, '/shares/:id'),
  'GET /shares/:id/activity': hidden(sent, '/shares/:id/activity'),
  'GET /shares/:id/rollback/plan': hidden(sent, '/shares/:id/rollback/plan?to=2020-01-01T00:00:00Z'),
  'POST /shares/:id/rollback': hidden(sent, '/shares/:id/rollback', { to: '2020-01-01T00:00:00Z' }),
  'GET /shares/:id/rollback': hidden(rolledBack, '/shares/:id/rollback'),
  'GET /shares/:id/rollback/steps': hidden(sent, '/shares/:id/rollback/steps'),
  'GET /trash': unlisted(trashed, '/trash'),
  'POST /trash/:id/restore': hidden(trashed, '/trash/:id/restore'),
  'POST /trash/purge': ['hidden', async () => ['/trash/purge', { ids: [(await trashed()).id] }]],
  'POST /shares/:id/confirm': hidden(sent, '/shares/:id/confirm'),
  'GET /shares/:id/suggestions': hidden(sent, '/shares/:id/suggestions'),
  'POST /shares/federation': own('/shares/federation', async () => {
    await joinFederation(here, [there]);
    return { path: newFolder(here, 'alice'), shareWith: 'lab', federation: 'mesh' };
  }),
  'POST /shares/batch': own('/shares/batch', () => ({
    path: newFolder(here, 'alice'),
    shareWith: [`bob@${there.host}`],
  })),
  'POST /users/:name/transfer': operator('/users/leaver/transfer', { to: 'mallory' }),
  'POST /shares/confirm': operator('/shares/confirm', { ids: 'all' }),
  'GET /inbox': unlisted(received, '/inbox'),
  'GET /inbox/:id': hidden(received, '/inbox/:id'),
  'POST /inbox/:id/accept': hidden(received, '/inbox/:id/accept'),
  'POST /inbox/:id/decline': hidden(received, '/inbox/:id/decline'),
  'POST /inbox/:id/rename': [
    'hidden',
    async () => [`/inbox/${(await received()).id}/rename`, { name: `name${++counter}` }],
  ],
  'POST /inbox/:id/reshare': [
    'hidden',
    async () => [`/inbox/${(await accepted()).id}/reshare`, { shareWith: `leaver@${here.host}` }],
  ],
  'POST /copies': [
    'hidden',
    async () => ['/copies', { shareId: (await accepted()).id, destination: `copy${++counter}` }],
  ],
  'GET /copies': unlisted(copy, '/copies'),
  'GET /copies/:id': hidden(copy, '/copies/:id'),
  'GET /copies/:id/failures': hidden(copy, '/copies/:id/failures'),
  'GET /copies/:id/kept': hidden(copy, '/copies/:id/kept'),
  'POST /copies/:id/run': hidden(() => copy(true), '/copies/:id/run'),
  'DELETE /copies/:id': hidden(copy, '/copies/:id'),
  'POST /invites': own('/invites', () => ({ label: 'for a colleague' })),
  'GET /invites': unlisted(invite, '/invites'),
  'DELETE /invites/:id': hidden(invite, '/invites/:id'),
  'GET /contacts': unlisted(contact, '/contacts'),
  'DELETE /contacts': hidden(contact, '/contacts?contact=:id'),
  'POST /invites/accept': own('/invites/accept', bobsInvite),
  'POST /app-passwords': own('/app-passwords', () => ({ label: `script${++counter}` })),
  'GET /app-passwords': unlisted(appPassword, '/app-passwords'),
  'DELETE /app-passwords/:id': hidden(appPassword, '/app-passwords/:id'),
  'POST /ssh-keys': own('/ssh-keys', () => ({ publicKey: sshPublicKey() })),
  'GET /ssh-keys': unlisted(sshKey, '/ssh-keys'),
  'DELETE /ssh-keys/:id': hidden(sshKey, '/ssh-keys/:id'),
  'GET /outbox': unlisted(queued, '/outbox'),
  'POST /outbox/retry': operator('/outbox/retry'),
  'GET /peers': operator('/peers'),
  'GET /peers/:host': operator('/peers/:host'),
  'POST /peers/:host/sync': operator('/peers/:host/sync'),
  'POST /peers/:host/test': operator('/peers/:host/test'),
  'DELETE /peers/:host': ['operator', () => sent().then(() => [`/peers/${there.host}`])],
  'GET /users': operator('/users'),
  'DELETE /users/:name/sessions': operator('/users/leaver/sessions'),
  'POST /admins/:name/code': operator('/admins/root/code'),
  'GET /store/quirks': operator('/store/quirks'),
  'GET /store/watch': operator('/store/watch'),
  'POST /users/:name/login': operator('/users/leaver/login', { password: 'leaver-password' }),
  'DELETE /users/:name/login': operator('/users/leaver/login'),
  'DELETE /users/:name/mfa': operator('/users/leaver/mfa'),
  'DELETE /users/:name/oidc': ['operator', () => bindLeaver().then(() => ['/users/leaver/oidc'])],
  'DELETE /groups/:name': operator('/groups/lab'),
  'DELETE /users/:name': operator('/users/leaver'),
  'POST /keys/rotate': operator('/keys/rotate'),
  'POST /keys/rotate-rsa': operator('/keys/rotate-rsa'),
};

const forAlice = (path) => `${path}${path.includes('?') ? '&' : '?'}user=alice`;

/** All that is Alice's, without what delivery and copying change in the background. */
async function alicesThings() {
  const lists = ['/shares', '/inbox', '/copies', '/invites', '/contacts', '/app-passwords', '/ssh-keys'];
  const things = await Promise.all(lists.map((path) => must(here, ALICE, 'GET', path)));
  return things.flat().map(({ id, address, state, write, shareId }) => [id ?? address, shareId ? '' : state, write]);
}

test('the table has every route that the API registers, and no other', async () => {
  const registered = [];
  const server = Fastify({ exposeHeadRoutes: false });
  server.addHook('onRoute', ({ method, url }) => {
    registered.push(`${method} ${url.replace('/ocm/api/v1', '')}`);
  });
  apiRoutes(server, here.app);
  await server.ready();
  expect(registered.sort()).toEqual(Object.keys(TABLE).sort());
});

describe.each(Object.entries(TABLE))('%s', (name, [kind, prepare]) => {
  const [method] = name.split(' ');

  test('as nobody, as another user, from a web page, and as its owner', async () => {
    const [path, body, secret] = await prepare();
    const statusAs = async (who, where = path, headers = {}) =>
      (await call(here, who, method, where, body, headers)).status;
    if (kind === 'public') return expect(await statusAs(undefined)).toBe(200);
    const owner = kind === 'operator' ? here.operator : ALICE;
    const before = await alicesThings();

    expect(await statusAs(undefined)).toBe(401);
    expect(await statusAs(undefined, forAlice(path))).toBe(401);
    expect(await statusAs(MALLORY, forAlice(path))).toBe(403);
    expect(await statusAs(owner, path, { origin: there.url })).toBe(403);
    expect(await statusAs(owner, path, { 'sec-fetch-site': 'cross-site' })).toBe(403);
    if (kind === 'operator') expect([await statusAs(MALLORY), await statusAs(ALICE)]).toEqual([403, 403]);
    if (kind === 'hidden') expect(await statusAs(MALLORY)).toBe(404);
    if (kind === 'unlisted') expect(JSON.stringify(await must(here, MALLORY, method, path))).not.toContain(secret);
    if (kind === 'own') await must(here, MALLORY, method, path, (await prepare())[1]);
    expect(await alicesThings()).toEqual(before);

    // These get as far as finding that this store keeps no logins.
    if (name.endsWith('/login')) return expect(await statusAs(owner)).toBe(409);
    const reply = await must(here, owner, method, path, body);
    if (kind === 'unlisted') expect(JSON.stringify(reply)).toContain(secret);
  });

  test('as an admin', async () => {
    const [path, body, secret] = await prepare();
    const reply = await call(here, ADMIN, method, kind === 'operator' ? path : forAlice(path), body);
    if (name.endsWith('/login')) return expect(reply.body.code).toBe('not_per_user');
    if (name === 'POST /admins/:name/code') return expect(reply.status).toBe(403);
    expect(reply.status, reply.body.message).toBeLessThan(300);
    if (kind === 'unlisted') expect(JSON.stringify(reply.body)).toContain(secret);
  });
});
