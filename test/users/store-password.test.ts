import { beforeAll, describe, expect, test } from 'vitest';
import { openBox } from '../../src/crypto/sealed-box.ts';
import { randomSecret } from '../../src/crypto/secret.ts';
import { basic, passwordOf } from '../support/site.ts';
import { from, passTime, refusal, startUsers, totpCode } from './fixture.ts';

let site, users, store;
beforeAll(async () => {
  site = await startUsers();
  ({ users, store } = site);
});

const passCacheTime = () => passTime(61);
const status = (user, password) =>
  users.authenticate(basic(user, password), from(), 'received', 'GET').then(
    () => 'works',
    (error) => error.code,
  );

async function appPassword(user) {
  const identity = await users.confirm(await site.signIn(user), passwordOf(user), from());
  return (await users.appPasswords.create(identity, { label: 'laptop' })).password;
}

describe('a session', () => {
  test('ends for good once the store refuses its password, and asks no more often than the cache allows', async () => {
    const sessions = [await site.signIn('ann'), await site.signIn('ann')];
    const found = async () => Promise.all(sessions.map(async ({ token }) => (await users.signIns.find(token))?.user));
    store.passwords.set('ann', 'new');
    store.asked.length = 0;
    expect([await found(), store.asked]).toEqual([['ann', 'ann'], []]);
    passCacheTime();
    expect([await found(), store.asked]).toEqual([[undefined, undefined], ['ann']]);
    store.passwords.delete('ann');
    passCacheTime();
    expect(await found()).toEqual([undefined, undefined]);
  });

  test('stays under the rule after its second factor', async () => {
    const { secret } = await site.enrol('ben');
    const { token } = await users.signIns.withCode((await site.signIn('ben')).token, totpCode(secret, 1), from());
    passCacheTime();
    expect((await users.signIns.find(token)).state).toBe('signed-in');
    store.passwords.set('ben', 'new');
    passCacheTime();
    expect(await users.signIns.find(token)).toBeUndefined();
  });
});

test('an outage ends nothing, and the refusal after it still counts', async () => {
  const [{ token }, password] = [await site.signIn('cy'), await appPassword('cy')];
  store.passwords.set('cy', 'new');
  store.down = true;
  passCacheTime();
  expect([(await users.signIns.find(token)).user, await status('cy', password)]).toEqual(['cy', 'works']);
  store.down = false;
  passCacheTime();
  expect([await users.signIns.find(token), await status('cy', password)]).toEqual([undefined, 'app_password_paused']);
});

describe('an app password', () => {
  test('pauses, never tries the old password again, and wakes at the next sign-in', async () => {
    const password = await appPassword('dee');
    store.passwords.set('dee', 'second');
    passCacheTime();
    expect(await status('dee', password)).toBe('app_password_paused');
    expect(await users.appPasswords.list('dee')).toMatchObject([{ paused: true }]);
    store.asked.length = 0;
    passCacheTime();
    expect([await status('dee', password), store.asked]).toEqual(['app_password_paused', []]);

    await refusal(users.signIns.withPassword('dee', passwordOf('dee'), from()));
    expect(await status('dee', password)).toBe('app_password_paused');
    await users.signIns.withPassword('dee', 'second', from());
    passCacheTime();
    expect(await status('dee', password)).toBe('works');
    store.passwords.set('dee', 'third');
    passCacheTime();
    expect(await status('dee', password)).toBe('app_password_paused');
  });

  test('follows a changed password that its owner signs in with first', async () => {
    const password = await appPassword('eve');
    store.passwords.set('eve', 'new');
    expect(await status('eve', 'new')).toBe('works');
    passCacheTime();
    expect(await status('eve', password)).toBe('works');
  });

  test('of the last release keeps its reach, and comes under the rule at a sign-in without being used', async () => {
    const { db, masterKey } = site.runtime;
    await site.signIn('fay');
    const passwords = [1, 2].map(() => `ocmapp_${randomSecret(32)}`);
    for (const password of passwords) {
      const row = { id: password.slice(-8), hash: masterKey.hash(password), user: 'fay', label: 'old', mfa: 0 };
      await db.sql
        .insertInto('appPasswords')
        .values({ ...row, createdAt: Date.now() })
        .execute();
    }
    expect(await users.authenticate(`Bearer ${passwords[0]}`, from(), 'manage', 'POST')).toMatchObject({
      scopes: ['received', 'manage'],
      readOnly: false,
    });
    await site.signIn('fay');
    expect(await status('fay', passwords[0])).toBe('works');
    store.passwords.set('fay', 'new');
    passCacheTime();
    for (const password of passwords) expect(await status('fay', password)).toBe('app_password_paused');
  });
});

test('nothing in the database, with or without the master key, opens a held password', async () => {
  const { db, masterKey } = site.runtime;
  const password = await appPassword('gus');
  const rowsOf = (table) => db.sql.selectFrom(table).selectAll().where('user', '=', 'gus').execute();
  const rows = [...(await rowsOf('signIns')), ...(await rowsOf('appPasswords'))];
  expect(rows).toHaveLength(2);
  for (const { sealedPassword, ...row } of rows) {
    expect(() => masterKey.open(sealedPassword)).toThrow();
    for (const value of Object.values(row).map(String)) {
      expect(() => openBox(value, sealedPassword)).toThrow();
      expect(() => openBox(masterKey.hash(value), sealedPassword)).toThrow();
    }
  }
  expect(openBox(masterKey.hash(password), rows[1].sealedPassword)).toBe(passwordOf('gus'));
});

test('an admin code works once, for its admin, for ten minutes, and without the store', async () => {
  site.reload({ admins: ['root', 'other'] });
  const { signIns } = users;
  expect((await refusal(signIns.issueAdminCode('ann'))).code).toBe('no_such_admin');
  store.down = true;
  const [{ code }, late] = [await signIns.issueAdminCode('root'), await signIns.issueAdminCode('root')];
  expect([await signIns.find(code), await signIns.list('root')]).toEqual([undefined, []]);
  const codeOf = async (user, each) => (await refusal(signIns.withPassword(user, each, from()))).code;
  expect(await codeOf('other', code)).toBe('wrong_admin_code');
  store.asked.length = 0;
  expect((await refusal(users.authenticate(basic('root', code), from(), 'manage', 'GET'))).code).toBe('wrong_password');
  expect(store.asked).toEqual([]);
  const session = await signIns.withPassword('root', code, from());
  expect(session.identity).toMatchObject({ user: 'root', admin: true });
  expect(await codeOf('root', code)).toBe('wrong_admin_code');
  expect((await refusal(users.confirm(session, code, from()))).code).toBe('sign_in_required');
  passTime(601);
  expect(await codeOf('root', late.code)).toBe('wrong_admin_code');
  site.reload({ admins: [] });
  expect(await signIns.find(session.token)).toBeUndefined();
  store.down = false;
});
