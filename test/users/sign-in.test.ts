import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MAX_APP_PASSWORDS } from '../../src/users/app-passwords.ts';
import { readCredentials } from '../../src/users/credentials.ts';
import { createUsers } from '../../src/users/index.ts';
import { MAX_SIGN_INS } from '../../src/users/sign-ins.ts';
import { basic } from '../support/site.ts';
import { from, passTime, refusal, startUsers } from './fixture.ts';

describe('store passwords', () => {
  test('a busy client is checked once, and again when the cache lapses', async () => {
    const { users, store } = await startUsers();
    const note = from();
    await Promise.all(Array.from({ length: 50 }, () => users.authenticate(basic('alice'), note, 'received', 'GET')));
    await users.authenticate(basic('alice'), note, 'received', 'GET');
    expect([store.asked.length, note.user]).toEqual([1, 'alice']);
    expect((await refusal(users.authenticate(basic('alice', 'other'), from(), 'received', 'GET'))).status).toBe(401);
    expect((await refusal(users.authenticate(basic('bob', 'alice-password'), from(), 'received', 'GET'))).status).toBe(
      401,
    );

    store.checkPassword = async () => false;
    passTime(61);
    expect((await refusal(users.authenticate(basic('alice'), from(), 'received', 'GET'))).status).toBe(401);
  });

  test('a missing or malformed header gets a challenge, and an empty password is never tried', async () => {
    const { users, store } = await startUsers();
    for (const header of [
      undefined,
      '',
      'Basic',
      'Basic !!!',
      'Basic YWxpY2U=',
      'Negotiate x',
      'Bearer x',
      basic('alice', ''),
    ]) {
      const { status, details } = await refusal(users.authenticate(header, from(), 'received', 'GET'));
      expect([status, details.headers['www-authenticate']], header).toEqual([
        401,
        expect.stringMatching(/^Basic realm/),
      ]);
    }
    expect(store.asked).toEqual([]);
  });

  test('they can be switched off', async () => {
    const { users, signIn, store } = await startUsers({ signIn: { passwords: false }, users: { alice: {} } });
    expect((await refusal(signIn('alice'))).code).toBe('passwords_off');
    expect((await refusal(users.authenticate(basic('alice'), from(), 'received', 'GET'))).status).toBe(401);
    const { password } = await users.appPasswords.create(await users.identity('alice'), { label: 'script' });
    expect((await users.authenticate(basic('alice', password), from(), 'received', 'GET')).user).toBe('alice');
    expect(store.asked).toEqual([]);
  });

  test('the audit log has each outcome, but not a password typed as a name', async () => {
    const { users, signIn, audited, runtime } = await startUsers();
    await users.signIns.end('alice', (await signIn('alice')).identity.signInId, from());
    await refusal(users.signIns.withPassword('alice', 'hunter2', from()));
    await refusal(users.signIns.withPassword('hunter2', 'alice', from()));
    expect(audited('sign-in.opened')).toMatchObject([{ user: 'alice', method: 'password', client: '192.0.2.1' }]);
    expect(audited('sign-in.ended')).toHaveLength(1);
    expect(audited('sign-in.refused').map(({ user }) => user)).toEqual(['alice', undefined]);
    expect(JSON.stringify(runtime.logs)).not.toMatch(/hunter2|alice-password/);
  });

  test('Basic is read as UTF-8 or Latin-1, and no header makes the reader throw', () => {
    const latin1 = `basic ${Buffer.from('jörg:pä:ss', 'latin1').toString('base64')}`;
    expect(readCredentials(latin1)).toEqual({ scheme: 'basic', user: 'jörg', password: 'pä:ss' });
    const text = fc.string({ unit: 'binary' });
    const property = fc.property(text, text, (name, password) => {
      const user = name.replaceAll(':', '');
      expect(readCredentials(basic(user, password))).toEqual({ scheme: 'basic', user, password });
      expect(readCredentials(`Basic ${name}`)?.scheme ?? 'basic').toBe('basic');
    });
    fc.assert(property, { seed: 5 });
  });
});

describe('web sign-ins', () => {
  test('one lives in the database as a hash, with a CSRF token of its own, until it is ended', async () => {
    const { users, signIn, runtime, store } = await startUsers();
    const [first, second] = [await signIn('alice'), await signIn('alice')];
    expect(store.asked).toHaveLength(2);
    expect(first.csrfToken).not.toBe(second.csrfToken);
    const rows = await runtime.db.sql.selectFrom('signIns').selectAll().execute();
    for (const secret of [first.token, first.csrfToken]) expect(JSON.stringify(rows)).not.toContain(secret);
    expect(await users.signIns.find(rows[0].id)).toBeUndefined();

    const restarted = createUsers({ ...runtime, store });
    expect(await restarted.signIns.find(first.token)).toEqual(first);
    await restarted.signIns.end('alice', first.identity.signInId, from());
    expect(await users.signIns.find(first.token)).toBeUndefined();
    expect(await users.signIns.find(second.token)).toEqual(second);
    passTime(12 * 3600);
    expect(await users.signIns.find(second.token)).toBeUndefined();
  });

  test('the oldest gives way at the limit, but one with MFA never to one without', async () => {
    const { users, signIn, enrol } = await startUsers();
    const strong = (await enrol('alice')).signIn;
    const oldest = await signIn('alice');
    passTime(1);
    for (let i = 0; i < MAX_SIGN_INS; i++) await signIn('alice');
    expect(await users.signIns.find(oldest.token)).toBeUndefined();
    expect(await users.signIns.find(strong.token)).toBeDefined();
  });
});

describe('app passwords', () => {
  test('one works as Basic or Bearer without the store, until the very moment it is revoked', async () => {
    const { users, signIn, store, runtime } = await startUsers();
    const { id, password } = await users.appPasswords.create((await signIn('alice')).identity, { label: 'rclone' });
    store.down = true;
    for (const header of [basic('alice', password), `Bearer ${password}`]) {
      expect(await users.authenticate(header, from(), 'manage', 'GET')).toMatchObject({
        user: 'alice',
        via: 'app-password',
        mfa: false,
      });
    }
    expect((await refusal(users.authenticate(basic('bob', password), from(), 'manage', 'GET'))).status).toBe(401);
    expect(await users.appPasswords.list('alice')).toMatchObject([
      { id, label: 'rclone', lastUsedAt: expect.any(Number) },
    ]);
    const stored = await runtime.db.sql.selectFrom('appPasswords').selectAll().execute();
    expect(JSON.stringify([stored, runtime.logs])).not.toContain(password);

    expect((await refusal(users.appPasswords.revoke('bob', id))).status).toBe(404);
    await users.appPasswords.revoke('alice', id);
    expect((await refusal(users.authenticate(basic('alice', password), from(), 'manage', 'GET'))).status).toBe(401);
  });

  test('they pause when the store has long not signed their owner in, however much they are used', async () => {
    const { users, signIn } = await startUsers();
    const make = async () => (await users.appPasswords.create(await users.identity('alice'), { label: 'x' })).password;
    const use = (password) => users.authenticate(`Bearer ${password}`, from(), 'manage', 'GET');
    await signIn('alice');
    const first = await make();
    passTime(60 * 86_400);
    await users.authenticate(basic('alice'), from(), 'received', 'GET');
    passTime(89 * 86_400);
    expect((await use(first)).user).toBe('alice');
    passTime(2 * 86_400);
    await refusal(users.authenticate(basic('alice', 'wrong'), from(), 'received', 'GET'));
    expect(await refusal(use(first))).toMatchObject({ status: 401, code: 'app_password_paused' });
    // The operator's word counts for the one that they make.
    expect((await use(await make())).user).toBe('alice');
    expect((await refusal(use(first))).status).toBe(401);
    await signIn('alice');
    expect((await use(first)).user).toBe('alice');
  });

  test('one expires although it is cached, and makes no other credential', async () => {
    const { users, signIn } = await startUsers();
    const options = { label: 'script', expiresAt: Date.now() + 30_000 };
    const { password } = await users.appPasswords.create((await signIn('alice')).identity, options);
    const identity = await users.authenticate(`Bearer ${password}`, from(), 'manage', 'GET');
    expect((await refusal(users.appPasswords.create(identity, { label: 'more' }))).code).toBe('sign_in_required');
    expect((await refusal(users.totp.begin(identity))).code).toBe('sign_in_required');
    passTime(31);
    expect((await refusal(users.authenticate(`Bearer ${password}`, from(), 'manage', 'GET'))).status).toBe(401);
    expect(await users.appPasswords.list('alice')).toEqual([]);
  });

  test('bad options, and one too many, are refused', async () => {
    const { users, signIn } = await startUsers();
    const { identity } = await signIn('alice');
    const create = (options) => users.appPasswords.create(identity, { label: 'a', ...options });
    expect((await refusal(create({ label: ' \n' }))).details.field).toBe('label');
    expect((await refusal(create({ label: 'x'.repeat(201) }))).details.field).toBe('label');
    expect((await refusal(create({ expiresAt: 1 }))).details.field).toBe('expiresAt');
    const results = await Promise.allSettled(Array.from({ length: MAX_APP_PASSWORDS + 2 }, () => create({})));
    expect(results.flatMap((result) => result.reason?.code ?? [])).toEqual(Array(2).fill('too_many_app_passwords'));
  });
});
