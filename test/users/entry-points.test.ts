import { beforeAll, expect, test, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { MAX_WRONG_PASSWORDS, MAX_WRONG_SECRETS } from '../../src/users/throttle.ts';
import { call, must } from '../http/api/client.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { basic, startSidecar } from '../support/sidecar.ts';
import { from, passTime, refusal, totpCode } from './fixture.ts';

const peers = { requireInvite: true, requireSignatures: true, requireCodeFlow: true };
let a = null;
let b = null;
beforeAll(async () => {
  const users = ['bob', 'carol', 'dave', 'erin', 'frank', 'gwen'];
  b = await startSidecar({ users, config: { peers, trustedProxies: ['127.0.0.1'] } });
  const files = { 'alice/plans/a.txt': 'plans', 'alice/secret/a.txt': 'secret' };
  a = await startSidecar({ users: ['alice', 'anna'], files, config: { peers: { ...peers, trustMfa: [b.host] } } });
});

async function get(site, path, authorization, headers = {}) {
  const response = await fetch(site.url + path, { headers: { authorization, ...headers } });
  return { status: response.status, text: await response.text(), wait: Number(response.headers.get('retry-after')) };
}

async function befriend(user) {
  const { invite } = await must(a, basic('alice'), 'POST', '/invites', {});
  await must(b, basic(user), 'POST', '/invites/accept', { invite });
}

/** Shares a folder of Alice's, has it accepted, and gives the path of its file at the other side. */
async function share(folder, user, options = {}) {
  const { shareWith = `${user}@${b.host}` } = options;
  await a.app.sharing.sent.create({ user: 'alice', path: pathFromText(folder), ...options, shareWith });
  const recipient = await b.app.users.identity(user);
  const [{ id }] = await b.app.sharing.inbox.list(recipient);
  return { id, file: `${(await b.app.sharing.inbox.accept(recipient, id)).path}/a.txt` };
}

test('two sidecars that require invites, signatures and the code flow go from an invite to an open share', async () => {
  const { criteria } = await (await fetch(`${b.url}/.well-known/ocm`)).json();
  expect(criteria).toEqual(expect.arrayContaining(['must-invite', 'must-use-http-sig', 'must-exchange-token']));
  const offer = (shareWith) => call(a, basic('alice'), 'POST', '/shares', { path: '/plans', shareWith });
  expect(JSON.stringify((await offer(`bob@${b.host}`)).body)).toContain('invite create');
  // Our own sender stops early; these are the receiver's refusals.
  const [unsigning, uninvited] = [await startFakePeer({ product: 'ocis' }), await startFakePeer()];
  const refusals = [unsigning, uninvited].map((peer) => peer.post(`${b.url}/ocm/shares`, peer.share(`bob@${b.host}`)));
  expect((await Promise.all(refusals)).map(({ status }) => status)).toEqual([401, 403]);
  expect(await must(b, basic('bob'), 'GET', '/inbox')).toEqual([]);

  const { link } = await must(a, basic('alice'), 'POST', '/invites', {});
  await must(b, basic('bob'), 'POST', '/invites/accept', { invite: link });
  expect((await call(b, basic('carol'), 'POST', '/invites/accept', { invite: link })).status).toBe(409);
  expect(await must(a, basic('alice'), 'GET', '/contacts')).toMatchObject([{ address: `bob@${b.host}` }]);
  expect(await must(b, basic('bob'), 'GET', '/contacts')).toMatchObject([{ address: `alice@${a.host}` }]);

  const { file } = await share('/plans', 'bob', { shareWith: 'Bob' });
  expect(await get(b, file, basic('bob'))).toMatchObject({ status: 200, text: 'plans' });
  expect(a.logs.some((line) => line.msg === 'POST /ocm/token' && line.status === 200)).toBe(true);

  await a.app.sharing.journal.sync(b.host);
  expect(await a.app.sharing.contacts.addresses('alice')).toEqual([`bob@${b.host}`]);
  await b.app.sharing.contacts.remove('bob', 'alice');
  await vi.waitFor(async () => expect(await a.app.sharing.contacts.list('alice')).toEqual([]), 10_000);
  await a.app.sharing.journal.sync(b.host);
  expect(await a.app.sharing.contacts.list('alice')).toEqual([]);
  expect((await get(b, file, basic('bob'))).status).toBe(200);

  await befriend('bob');
  await a.app.sharing.journal.sync(b.host);
  expect(await a.app.sharing.contacts.addresses('alice')).toEqual([`bob@${b.host}`]);
});

test("with `acceptFromContacts`, a contact's signed share opens without an answer", async () => {
  await befriend('gwen');
  b.reload({ peers: { acceptFromContacts: true } });
  await must(a, basic('alice'), 'POST', '/shares', { path: '/plans', shareWith: `gwen@${b.host}` });
  b.reload({ peers: { acceptFromContacts: false } });
  expect(await get(b, '/ocm/received/plans/a.txt', basic('gwen'))).toMatchObject({ status: 200, text: 'plans' });
});

test('leaving a group ends access through it', async () => {
  await befriend('dave');
  b.reload({ users: { dave: { groups: ['lab'] } } });
  const { file } = await share('/plans', 'dave', { shareWith: `lab@${b.host}`, group: true });
  expect((await get(b, file, basic('dave'))).status).toBe(200);
  b.reload({ users: { dave: { groups: [] } } });
  expect((await get(b, file, basic('dave'))).status).toBe(404);
});

test('an MFA share opens, and is copied, only with a second factor, and not for long', async () => {
  await befriend('erin');
  const { id, file } = await share('/secret', 'erin', { requireMfa: true });
  const { users, copies } = b.app;
  const { identity, token } = await users.signIns.withPassword('erin', 'erin-password', from());
  const { secret } = await users.totp.begin(identity);
  const { signIn } = await users.totp.confirm(identity, totpCode(secret), from(), token);
  const make = async (mfa) =>
    basic('erin', (await users.appPasswords.create(signIn.identity, { label: 'x', mfa })).password);
  const [plain, strong] = [await make(false), await make(true)];

  for (const weak of [basic('erin'), plain]) expect((await get(b, file, weak)).status).toBe(403);
  for (const weak of [identity, await users.identity('erin')]) {
    expect((await refusal(copies.create(weak, { shareId: id, destination: '/copy' }))).code).toBe('mfa_required');
  }
  expect(await get(b, file, strong)).toMatchObject({ status: 200, text: 'secret' });
  expect([
    (await call(b, basic('erin'), 'GET', '/inbox')).status,
    (await call(b, plain, 'GET', '/inbox')).status,
  ]).toEqual([403, 200]);
  passTime(3600);
  expect((await get(b, file, strong)).status).toBe(401);
});

test('wrong passwords at every entry point add up, under the address that a trusted proxy gives', async () => {
  const paths = ['/dav/frank/', '/ocm/received/', '/ocm/api/v1/inbox'];
  const client = { 'x-forwarded-for': '192.0.2.9' };
  for (let i = 0; i < MAX_WRONG_PASSWORDS; i++) {
    expect((await get(b, paths[i % 3], basic('frank', `guess${i}`), client)).status).toBe(401);
  }
  for (const path of paths) {
    const { status, wait } = await get(b, path, basic('frank'), client);
    expect([status, wait > 800], path).toEqual([429, true]);
  }
  expect((await get(b, paths[2], basic('frank'))).status).toBe(200);
  expect((await get(b, paths[2], basic('carol'), client)).status).toBe(200);
});

test('a forwarding header from anyone else is no way round the throttle, and guesses stop no valid share', async () => {
  await befriend('carol');
  const { file } = await share('/plans', 'carol');
  const statuses = [];
  for (let i = 0; i <= MAX_WRONG_SECRETS; i++) {
    statuses.push((await get(a, '/ocm/dav/', `Bearer guess${i}`, { 'x-forwarded-for': `192.0.2.${i}` })).status);
  }
  expect(statuses).toEqual([...Array(MAX_WRONG_SECRETS).fill(401), 429]);
  expect((await get(b, file, basic('carol'))).status).toBe(200);
});

test("with the embedded store, a reload ends an old password, and all of a removed user's credentials", async () => {
  const { password } = await a.app.users.appPasswords.create(await a.app.users.identity('anna'), { label: 'x' });
  const statuses = (...all) =>
    Promise.all(all.map(async (each) => (await call(a, basic('anna', each), 'GET', '/inbox')).status));
  expect(await statuses('anna-password', password)).toEqual([200, 200]);
  a.reload({ users: { anna: { password: 'new' } } });
  expect(await statuses('anna-password', password)).toEqual([401, 401]);
  expect(await statuses('new')).toEqual([200]);
  expect(await statuses(password)).toEqual([200]);
  delete a.input.users.anna;
  a.reload({});
  expect(await statuses('new', password)).toEqual([401, 401]);
});
