import { beforeAll, describe, expect, test } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { call, must, sshPublicKey } from '../http/api/client.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { startOidcProvider } from '../support/oidc-provider.ts';
import { pageClient, signedIn } from '../support/page-client.ts';
import { freePort } from '../support/ports.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, passwordOf, startSidecar } from '../support/sidecar.ts';

let site, provider;

beforeAll(async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const accounts = { c1: { preferred_username: 'carol' } };
  provider = await startOidcProvider({ redirectUri: `http://${listen}/ocm/ui/oidc/callback`, accounts });
  const config = {
    listen,
    publicUrl: `http://${listen}`,
    oidc: provider.settings,
    admins: ['root'],
    signIn: { header: 'Remote-User' },
    trustedProxies: ['127.0.0.1'],
  };
  site = await startSidecar({ users: ['alice', 'bob', 'root'], files: { 'alice/a.txt': 'a' }, config });
});

const isSignedIn = async (client, headers) => (await client.send('settings', { headers })).status === 200;
const secretIn = ({ text }) => /ocmapp_\w{32}/.exec(text)?.[0];
const labelsOf = async (user) => (await site.app.users.appPasswords.list(user)).map(({ label }) => label);

describe('an app password', () => {
  async function reach(password) {
    const authorization = basic('alice', password);
    const dav = async (method, path) =>
      (await fetch(site.url + path, { method, headers: { authorization, depth: '0' } })).status;
    return {
      received: await dav('PROPFIND', '/ocm/received/'),
      list: (await call(site, authorization, 'GET', '/invites')).status,
      change: (await call(site, authorization, 'POST', '/invites', {})).status,
    };
  }

  test.each([
    [{}, { received: 207, list: 200, change: 201 }],
    [{ scopes: ['received'] }, { received: 207, list: 403, change: 403 }],
    [{ scopes: ['files'] }, { received: 403, list: 403, change: 403 }],
    [
      { scopes: ['manage'], readOnly: true },
      { received: 403, list: 200, change: 403 },
    ],
  ])('made with %j reaches only that', async (options, expected) => {
    const { password } = await must(site, basic('alice'), 'POST', '/app-passwords', { label: 'x', ...options });
    expect(await reach(password)).toEqual(expected);
  });

  test.each(['PUT', 'DELETE', 'MKCOL', 'MOVE', 'COPY', 'PROPPATCH', 'LOCK'])(
    'that is read-only cannot %s',
    async (method) => {
      const { password } = await must(site, basic('alice'), 'POST', '/app-passwords', { label: 'x', readOnly: true });
      const reply = await fetch(`${site.url}/ocm/received/any`, {
        method,
        headers: { authorization: basic('alice', password) },
      });
      expect([reply.status, await reply.text()]).toEqual([403, expect.stringContaining('app password is read-only')]);
    },
  );

  test('from the pages needs the password again, is the narrowest, and is shown once', async () => {
    const alice = await signedIn(site, 'alice');
    for (const password of ['', 'wrong']) {
      const refused = await alice.submit('settings/app-passwords', { label: 'Laptop', password });
      expect([refused.status, refused.value('label')]).toEqual([403, 'Laptop']);
    }
    expect(await labelsOf('alice')).not.toContain('Laptop');
    const made = await alice.submit('settings/app-passwords', { label: 'Laptop', password: passwordOf('alice') });
    expect(await reach(secretIn(made))).toEqual({ received: 207, list: 403, change: 403 });
    expect(secretIn(await alice.open('settings/app-passwords/new'))).toBeUndefined();
  });

  test('needs a new sign-in at the provider, for someone who came through it', async () => {
    const carol = pageClient(site);
    const through = async (path) => {
      const { location } = await carol.send(path);
      await carol.open((await provider.signIn(location, { account: 'c1' })).href);
      return new URL(location).searchParams.get('prompt');
    };
    await through('oidc/start');
    expect((await carol.submit('settings/app-passwords', { label: 'x' })).status).toBe(403);
    expect(await through('oidc/confirm')).toBe('login');
    expect(secretIn(await carol.submit('settings/app-passwords', { label: 'x' }))).toBeDefined();
  });
});

test('an SSH key needs the password again, and its removal names and declines the shares that it opens', async () => {
  const [bob, peer] = [await signedIn(site, 'bob'), await startFakePeer()];
  const { users, sharing } = site.app;
  const key = sshPublicKey();
  expect((await bob.submit('settings/ssh-keys', { key })).status).toBe(403);
  await bob.submit('settings/ssh-keys', { key, password: passwordOf('bob') });
  const protocol = { name: 'multi', ssh: { uri: 'u@files.test:22/data' } };
  await peer.post(`${site.url}/ocm/shares`, { ...peer.share(`bob@${site.host}`), name: 'Runs', protocol });
  const remove = `settings/ssh-keys/${(await users.sshKeys.list('bob'))[0].id}/remove`;
  expect((await bob.open(remove)).text).toMatch(/will still open these shares.*“Runs” from/);
  await bob.submit(remove, { decline: 'on' });
  expect(await sharing.inbox.list({ user: 'bob', groups: [] })).toMatchObject([{ state: 'declined' }]);
  expect(await users.sshKeys.list('bob')).toEqual([]);
});

describe('sessions', () => {
  test('are listed, and end one at a time or everywhere, but only for their owner', async () => {
    await site.app.users.signIns.endAll('bob');
    const [here, there, third, alice] = await Promise.all(
      ['bob', 'bob', 'bob', 'alice'].map((user) => signedIn(site, user)),
    );
    const { html, text } = await here.open('settings');
    expect(text).toMatch(/This session Last used .* from 127\.0\.0\.1/);
    const ends = [...html.matchAll(/action="([^"]*\/end)"/g)].map(([, action]) => action);
    expect(ends).toHaveLength(2);
    await alice.submit(ends[0]);
    await here.submit(ends[1]);
    expect([await isSignedIn(there), await isSignedIn(third)].sort()).toEqual([false, true]);
    await here.submit('settings/sign-out');
    expect(await Promise.all([here, there, third, alice].map((each) => isSignedIn(each)))).toEqual([
      false,
      false,
      false,
      true,
    ]);
  });

  test('are ended by the operator, with app passwords only on request', async () => {
    const bob = await signedIn(site, 'bob');
    await must(site, basic('bob'), 'POST', '/app-passwords', { label: 'kept' });
    expect((await call(site, basic('alice'), 'DELETE', '/users/bob/sessions')).status).toBe(403);
    expect((await call(site, site.operator, 'DELETE', '/users/nobody/sessions')).status).toBe(404);
    expect(await must(site, site.operator, 'DELETE', '/users/bob/sessions')).toEqual({ sessions: 1, appPasswords: 0 });
    expect([await isSignedIn(bob), await labelsOf('bob')]).toEqual([false, ['kept']]);
    await must(site, site.operator, 'DELETE', '/users/bob/sessions?appPasswords=true');
    expect(await labelsOf('bob')).toEqual([]);
  });
});

test('only the command line makes an admin code, which the sign-in page takes', async () => {
  expect((await call(site, basic('root'), 'POST', '/admins/root/code', {})).status).toBe(403);
  const { code, url } = await must(site, site.operator, 'POST', '/admins/root/code', {});
  const root = pageClient(site);
  expect((await root.open(url)).text).toContain('Admin code');
  await root.submit(url, { user: 'root', password: code });
  expect((await root.send('admin')).status).toBe(200);
});

describe('signIn.header', () => {
  const as = (user) => ({ 'remote-user': user });

  test('signs in whoever a trusted proxy names, for as long as it names them', async () => {
    const browser = pageClient(site);
    expect((await browser.send('files', { headers: as('alice') })).text).toContain('a.txt');
    expect(await isSignedIn(browser)).toBe(false);
    expect((await browser.send('settings', { headers: as('dora') })).text).toContain(`dora@${site.host}`);
    const zoe = Buffer.from('zoë').toString('latin1');
    expect((await browser.send('settings', { headers: as(zoe) })).text).toContain(`zoë@${site.host}`);
    for (const name of ['../alice', '.hidden', 'Alice'])
      expect((await browser.send('files', { headers: as(name) })).status).toBe(403);
  });

  test('opens nothing but the pages, and means nothing when it comes twice', async () => {
    for (const path of ['/ocm/api/v1/shares', '/ocm/received/', '/dav/alice/a.txt']) {
      expect((await fetch(site.url + path, { headers: as('alice') })).status, path).toBe(401);
    }
    expect((await sendRaw(site.url, 'GET', '/ocm/ui/files', { 'remote-user': ['root', 'alice'] })).status).toBe(303);
  });

  test('means nothing from any other address, whatever that claims', async () => {
    site.reload({ trustedProxies: ['127.0.0.2'] });
    expect(await isSignedIn(pageClient(site), { ...as('alice'), 'x-forwarded-for': '127.0.0.2' })).toBe(false);
  });

  test('cannot be set without a trusted proxy', () => {
    const { error } = configSchema.safeParse({ ...site.input, trustedProxies: [] });
    expect(error.issues).toMatchObject([{ path: ['signIn', 'header'] }]);
  });
});

describe('a form that outlives its session', () => {
  async function sendLate(path, fields, headers) {
    const alice = await signedIn(site, 'alice');
    await site.app.users.signIns.endAll('alice');
    const body = new URLSearchParams({ csrf: alice.csrf, ...fields });
    return { browser: alice, signInPage: (await alice.send(path, { method: 'POST', body, headers })).location };
  }

  test.each([
    ['contacts/invites', { label: 'Zoë & “co”' }],
    ['settings/app-passwords', { label: 'Phone' }],
    ['share?path=%2Fa.txt', { recipient: 'ann@files.test', description: 'Grüße '.repeat(160) }],
    ['files/rename?path=%2Fa.txt', { name: 'b.txt' }],
  ])('%s is filled in again after the sign-in, once', async (path, fields) => {
    const { browser, signInPage } = await sendLate(path, { ...fields, password: 'typed-secret' });
    const page = await browser.signIn('alice', signInPage);
    expect(page.text).toContain('that was not done yet');
    for (const [name, value] of Object.entries(fields)) expect(page.value(name)).toBe(value);
    expect(page.html).not.toContain('typed-secret');
    expect((await browser.open(signInPage)).text).not.toContain('that was not done yet');
  });

  test('is not shown to the next person, or kept from another site', async () => {
    const shared = await sendLate('contacts/invites', { label: 'Private' });
    expect((await shared.browser.signIn('bob', shared.signInPage)).html).not.toContain('Private');
    const foreign = await sendLate('contacts/invites', { label: 'Planted' }, { 'sec-fetch-site': 'cross-site' });
    expect((await foreign.browser.signIn('alice', foreign.signInPage)).html).not.toContain('Planted');
  });

  test('is kept too when the user has signed in again in another tab', async () => {
    const alice = await signedIn(site, 'alice');
    const { csrf } = alice;
    await alice.submit('sign-out');
    await alice.signIn('alice');
    expect((await alice.submit('contacts/invites', { csrf, label: 'Old tab' })).value('label')).toBe('Old tab');
    expect((await site.app.sharing.contacts.invites.list('alice')).map(({ label }) => label)).not.toContain('Old tab');
  });
});
