import { describe, expect, test, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { endAllSignIns } from '../../src/users/restore.ts';
import { dump } from '../support/dump.ts';
import { basic } from '../support/site.ts';
import { from, passTime, refusal, startUsers, totpCode } from './fixture.ts';

const UNSAFE_NAMES = [
  '',
  '.',
  '..',
  '.htpasswd',
  'a/b',
  '../bob',
  'a\\b',
  'a\0',
  'a\n',
  'alice ',
  ' alice',
  'x'.repeat(129),
];

describe('who exists', () => {
  test('someone listed, someone who has signed in, and someone with a home', async () => {
    const { users, store, signIn } = await startUsers({ users: { listed: {} } });
    store.homes.add('housed');
    expect(await users.exists('visitor')).toBe(false);
    await signIn('visitor');
    for (const name of ['listed', 'visitor', 'housed']) expect(await users.exists(name), name).toBe(true);
    for (const name of ['nobody', 'constructor', '__proto__']) expect(await users.exists(name), name).toBe(false);
    expect((await users.list()).map(({ user }) => user)).toEqual(['listed', 'visitor']);
    expect(await refusal(users.identity('nobody'))).toMatchObject({ status: 404, code: 'no_such_user' });
  });

  test('an unsafe name never reaches the store', async () => {
    const { users, store } = await startUsers();
    for (const name of UNSAFE_NAMES) {
      store.homes.add(name);
      expect(await users.exists(name), name).toBe(false);
      expect((await refusal(users.authenticate(basic(name), from(), 'received', 'GET'))).status, name).toBe(401);
    }
    expect(store.asked).toEqual([]);
  });

  test('the configuration refuses an unsafe name, and a provider without TLS', () => {
    const base = { publicUrl: 'https://files.example.org', store: { directory: 'files' } };
    const oidc = { clientId: 'c', userClaim: 'sub', issuer: 'https://idp.example.org' };
    expect(configSchema.safeParse({ ...base, users: { 'a@b.org': {} }, oidc }).success).toBe(true);
    expect(configSchema.safeParse({ ...base, users: { '../a': {} } }).success).toBe(false);
    expect(configSchema.safeParse({ ...base, oidc: { ...oidc, issuer: 'http://idp.example.org' } }).success).toBe(
      false,
    );
  });

  test('a home without {user} admits only listed users, from the moment of a reload', async () => {
    const { users, reload, signIn } = await startUsers({ store: { home: '/all' }, users: { alice: {} } });
    expect((await refusal(signIn('bob'))).status).toBe(401);
    const { token, identity } = await signIn('alice');
    const { password } = await users.appPasswords.create(identity, { label: 'phone' });
    reload({ users: undefined });
    expect(await users.exists('alice')).toBe(false);
    expect(await users.signIns.find(token)).toBeUndefined();
    expect((await refusal(users.authenticate(basic('alice', password), from(), 'received', 'GET'))).status).toBe(401);
  });

  test('the service account is a user only where it is listed', async () => {
    const { users, store, reload } = await startUsers();
    store.homes.add('ocm');
    expect(await users.exists('ocm')).toBe(false);
    for (const name of ['ocm', 'OCM']) {
      expect((await refusal(users.authenticate(basic(name, 'ocm-password'), from(), 'manage', 'GET'))).status).toBe(
        401,
      );
    }
    reload({ users: { ocm: {} } });
    expect((await users.authenticate(basic('ocm'), from(), 'manage', 'GET')).user).toBe('ocm');
  });

  test('a second spelling of a name is no second user, unless it is listed', async () => {
    const { users, signIn, reload } = await startUsers();
    await signIn('alice');
    const asCapital = () => users.authenticate(basic('Alice', 'alice-password'), from(), 'manage', 'GET');
    expect(await refusal(asCapital)).toMatchObject({ status: 403, code: 'name_spelt_differently' });
    reload({ users: { Alice: {} } });
    expect((await asCapital()).user).toBe('Alice');
  });

  test('an outage is neither an unknown recipient nor a wrong password, and is not held against anyone', async () => {
    const { users, store } = await startUsers({ users: { listed: {} } });
    store.down = true;
    expect((await refusal(users.exists('bob'))).status).toBe(503);
    expect(await users.exists('listed')).toBe(true);
    for (let i = 0; i < 20; i++) {
      expect((await refusal(users.authenticate(basic('bob', `p${i}`), from(), 'received', 'GET'))).status).toBe(503);
    }
    store.down = false;
    expect((await users.authenticate(basic('bob'), from(), 'received', 'GET')).user).toBe('bob');
  });
});

test('groups and admins follow a reload', async () => {
  const config = { users: { alice: { groups: ['lab'] }, bob: { groups: ['lab'] } }, admins: ['alice'] };
  const { users, reload, signIn } = await startUsers(config);
  const { token, identity } = await signIn('alice');
  expect(identity).toMatchObject({ groups: ['lab'], admin: true, mfa: false });
  expect(await users.members('lab')).toEqual(['alice', 'bob']);
  reload({ users: { alice: { groups: [] } }, admins: [] });
  expect((await users.signIns.find(token)).identity).toMatchObject({ groups: [], admin: false });
  expect(await users.members('lab')).toEqual(['bob']);
});

test('a profile has the listed name, and keeps the mail preference', async () => {
  const { users } = await startUsers({ users: { alice: { name: 'Alice Example', email: 'alice@example.org' } } });
  const profile = { user: 'alice', name: 'Alice Example', email: 'alice@example.org' };
  expect(await users.profile('alice')).toEqual({ ...profile, wantsMail: true });
  await users.setWantsMail('alice', false);
  expect(await users.profile('alice')).toEqual({ ...profile, wantsMail: false });
  expect(await users.profile('bob')).toEqual({ user: 'bob', name: 'bob', wantsMail: true });
});

test('a quota is exact under a race, and returns with the next window', async () => {
  const { users } = await startUsers();
  const taken = await Promise.all(Array.from({ length: 8 }, () => users.takeQuota('mail', 3, 60)));
  expect(taken.filter(Boolean)).toHaveLength(3);
  expect(await users.takeQuota('other', 3, 60)).toBe(true);
  passTime(61);
  expect(await users.takeQuota('mail', 3, 60)).toBe(true);
});

describe('ending things', () => {
  async function equipped() {
    const site = await startUsers();
    const made = {};
    for (const user of ['alice', 'bob']) {
      const { signIn, ...factor } = await site.enrol(user);
      const { password } = await site.users.appPasswords.create(signIn.identity, { label: 'phone' });
      const works = async () => [
        (await site.users.signIns.find(signIn.token)) !== undefined,
        await site.users.authenticate(basic(user, password), from(), 'manage', 'GET').then(Boolean, () => false),
      ];
      expect(await works()).toEqual([true, true]);
      made[user] = Object.assign(works, factor);
    }
    return { ...site, ...made };
  }

  test("removing a user leaves nothing of theirs, and all of everyone else's", async () => {
    const { users, runtime, alice, bob, signIn } = await equipped();
    await runtime.db.transaction((tx) => users.remove(tx, 'alice'));
    const left = JSON.stringify(await dump(runtime.settings.current));
    expect([left.includes('"alice"'), left.includes('"bob"')]).toEqual([false, true]);
    expect(await users.exists('alice')).toBe(false);
    expect((await signIn('alice')).state).toBe('signed-in');
    expect([await alice(), await bob()]).toEqual([
      [false, false],
      [true, true],
    ]);
  });

  test('a restore ends sign-ins, app passwords and recovery codes, but not the authenticator', async () => {
    const { users, runtime, alice, bob, signIn } = await equipped();
    await endAllSignIns(runtime);
    expect([...(await alice()), ...(await bob())]).toEqual([false, false, false, false]);
    const { token } = await signIn('alice');
    expect((await refusal(users.signIns.withCode(token, alice.recoveryCodes[0], from()))).code).toBe('wrong_code');
    expect((await users.signIns.withCode(token, totpCode(alice.secret, 1), from())).identity.mfa).toBe(true);
  });

  test('the sweep deletes what has expired, and only that', async () => {
    const { users, runtime, alice } = await equipped();
    passTime(13 * 3600);
    users.start();
    await vi.waitFor(async () => expect(await runtime.db.sql.selectFrom('signIns').selectAll().execute()).toEqual([]));
    expect(await alice()).toEqual([false, true]);
  });
});
