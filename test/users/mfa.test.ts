import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { MAX_WRONG_CODES } from '../../src/users/codes.ts';
import { createUsers } from '../../src/users/index.ts';
import { basic } from '../support/site.ts';
import { from, passTime, refusal, startUsers, totpCode } from './fixture.ts';

let site = null;
let users = null;
let user = '';
let count = 0;
beforeAll(async () => {
  site = await startUsers();
  users = site.users;
});
beforeEach(() => {
  user = `user${count++}`;
  // A still clock, so that no time step ends in the middle of a test.
  passTime(0);
});

const withCode = async (code, client) => users.signIns.withCode((await site.signIn(user)).token, code, from(client));

describe('enrolment', () => {
  test('takes effect with a right code, gives MFA under a new token, and ends other sign-ins', async () => {
    const [own, other] = [await site.signIn(user), await site.signIn(user)];
    const { secret, uri } = await users.totp.begin(own.identity);
    expect(uri).toMatch(new RegExp(`^otpauth://totp/127.0.0.1:${user}\\?.*secret=${secret}`));
    expect((await refusal(users.totp.confirm(own.identity, totpCode(secret, 5), from()))).code).toBe('wrong_code');
    expect((await users.totp.status(user)).enabled).toBe(false);
    expect((await users.totp.begin(own.identity)).secret).toBe(secret);

    const { signIn, recoveryCodes } = await users.totp.confirm(own.identity, totpCode(secret), from(), own.token);
    expect(signIn.identity.mfa).toBe(true);
    expect(await users.totp.status(user)).toEqual({ enabled: true, recoveryCodesLeft: 10 });
    for (const { token } of [own, other]) expect(await users.signIns.find(token)).toBeUndefined();
    const tables = ['authenticators', 'recoveryCodes'].map((name) =>
      site.runtime.db.sql.selectFrom(name).selectAll().execute(),
    );
    const kept = JSON.stringify([await Promise.all(tables), site.runtime.logs]);
    for (const text of [secret, recoveryCodes[0], recoveryCodes[0].replaceAll('-', '')])
      expect(kept).not.toContain(text);
  });

  test('belongs to the sign-in that began it, and lapses', async () => {
    const [thief, owner] = [await site.signIn(user), await site.signIn(user)];
    const seen = await users.totp.begin(thief.identity);
    const { secret } = await users.totp.begin(owner.identity);
    expect(secret).not.toBe(seen.secret);
    expect((await refusal(users.totp.confirm(thief.identity, totpCode(secret), from()))).code).toBe('enrolment_lapsed');
    passTime(16 * 60);
    expect((await refusal(users.totp.confirm(owner.identity, totpCode(secret), from()))).code).toBe('enrolment_lapsed');
    expect((await refusal(users.totp.begin(await users.identity(user)))).status).toBe(403);
  });
});

describe('signing in', () => {
  test('the password gives no identity until a code follows, within ten minutes', async () => {
    const { secret } = await site.enrol(user);
    const [first, late] = [await site.signIn(user), await site.signIn(user)];
    expect([first.state, first.identity]).toEqual(['needs-code', undefined]);
    const spaced = totpCode(secret, 1).replace(/^.../, '$& ');
    expect((await users.signIns.withCode(first.token, spaced, from())).identity).toMatchObject({ user, mfa: true });
    expect(await users.signIns.find(first.token)).toBeUndefined();
    passTime(601);
    expect((await refusal(users.signIns.withCode(late.token, totpCode(secret), from()))).code).toBe('signed_out');
  });

  test('a code works once, also under a race, and no earlier or distant one works', async () => {
    const { secret } = await site.enrol(user);
    expect((await refusal(withCode(totpCode(secret)))).code).toBe('wrong_code');
    passTime(120);
    for (const steps of [-2, 2]) expect((await refusal(withCode(totpCode(secret, steps)))).code).toBe('wrong_code');
    const results = await Promise.allSettled([1, 2, 3].map(() => withCode(totpCode(secret))));
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected', 'rejected']);
    expect((await refusal(withCode(totpCode(secret, -1)))).code).toBe('wrong_code');
  });

  test('a recovery code works once, however it is typed, and only for its user', async () => {
    const another = await site.enrol(`${user}b`);
    const { recoveryCodes } = await site.enrol(user);
    expect((await withCode(` ${recoveryCodes[0].toUpperCase().replaceAll('-', ' ')}\n`)).identity.mfa).toBe(true);
    for (const code of [recoveryCodes[0], another.recoveryCodes[1], '']) {
      expect((await refusal(withCode(code))).code).toBe('wrong_code');
    }
    expect((await users.totp.status(user)).recoveryCodesLeft).toBe(9);
  });

  test('guesses count per user, over addresses, races and restarts, and each costs a longer wait', async () => {
    const { secret, recoveryCodes } = await site.enrol(user);
    const guesses = Array.from({ length: 12 }, (_, i) => refusal(withCode(totpCode(secret, 9), `192.0.2.${i}`)));
    expect((await Promise.all(guesses)).filter(({ status }) => status === 403)).toHaveLength(MAX_WRONG_CODES);
    const restarted = createUsers({ ...site.runtime, store: site.store });
    const right = restarted.signIns.withCode((await site.signIn(user)).token, totpCode(secret, 1), from());
    expect(await refusal(right)).toMatchObject({ status: 429, details: { retryAfterSeconds: 30 } });
    passTime(30);
    expect((await refusal(withCode(totpCode(secret, 9)))).status).toBe(403);
    expect((await refusal(withCode(totpCode(secret)))).details.retryAfterSeconds).toBe(60);

    expect((await withCode(recoveryCodes[0])).identity.mfa).toBe(true);
    expect((await withCode(totpCode(secret))).identity.mfa).toBe(true);
  });

  test('the wait does not grow when the clock is set back', async () => {
    const { secret } = await site.enrol(user);
    const guess = () => refusal(withCode(totpCode(secret, 9)));
    for (let i = 0; i < MAX_WRONG_CODES; i++) await guess();
    passTime(-86_400);
    expect((await guess()).details.retryAfterSeconds).toBeLessThanOrEqual(30);
    passTime(31);
    expect((await guess()).code).toBe('wrong_code');
  });
});

describe('once a factor exists', () => {
  test('the bare password still opens WebDAV, without MFA, but no longer the API', async () => {
    await users.authenticate(basic(user), from(), 'manage', 'GET');
    await site.enrol(user);
    expect(await users.authenticate(basic(user), from(), 'received', 'GET')).toMatchObject({ user, mfa: false });
    expect(await refusal(users.authenticate(basic(user), from(), 'manage', 'GET'))).toMatchObject({
      status: 403,
      code: 'app_password_required',
    });
  });

  test('only an MFA sign-in makes an MFA app password, and it lasts an hour at most', async () => {
    const wish = { label: 'mount', mfa: true, expiresAt: Date.now() + 86_400_000 };
    for (const identity of [(await site.signIn(user)).identity, await users.identity(user)]) {
      expect((await refusal(users.appPasswords.create(identity, wish))).code).toBe('mfa_required');
    }
    const { identity } = (await site.enrol(user)).signIn;
    const strong = await users.appPasswords.create(identity, wish);
    const plain = await users.appPasswords.create(identity, { label: 'phone' });
    const use = ({ password }) => users.authenticate(basic(user, password), from(), 'received', 'GET');
    expect([(await use(strong)).mfa, (await use(plain)).mfa]).toEqual([true, false]);
    expect((await refusal(users.appPasswords.create(await use(strong), wish))).code).toBe('sign_in_required');
    passTime(3600);
    expect((await refusal(use(strong))).status).toBe(401);
    expect((await use(plain)).user).toBe(user);
  });

  test('changing it needs a code, even in an MFA sign-in, and never works with an app password', async () => {
    const { secret, signIn, recoveryCodes } = await site.enrol(user);
    const { identity } = signIn;
    const { password } = await users.appPasswords.create(identity, { label: 'mount', mfa: true });
    const script = await users.authenticate(`Bearer ${password}`, from(), 'manage', 'GET');
    expect((await refusal(users.totp.begin(identity))).code).toBe('authenticator_exists');
    for (const change of [users.totp.disable, users.totp.renewRecoveryCodes]) {
      expect((await refusal(change(identity, totpCode(secret, 9), from()))).code).toBe('wrong_code');
      expect((await refusal(change(script, totpCode(secret, 1), from()))).code).toBe('sign_in_required');
    }
    const renewed = await users.totp.renewRecoveryCodes(identity, totpCode(secret, 1), from());
    expect((await refusal(withCode(recoveryCodes[0]))).code).toBe('wrong_code');

    const halfway = await site.signIn(user);
    await users.totp.disable(identity, renewed[0], from());
    expect(await users.totp.status(user)).toEqual({ enabled: false, recoveryCodesLeft: 0 });
    expect((await users.signIns.find(signIn.token)).identity.mfa).toBe(false);
    expect(await users.signIns.find(halfway.token)).toBeUndefined();
    expect((await refusal(users.authenticate(`Bearer ${password}`, from(), 'manage', 'GET'))).status).toBe(401);
  });

  test('the operator can reset it, which ends its sign-ins', async () => {
    const { signIn } = await site.enrol(user);
    await users.totp.reset(user);
    expect(await users.signIns.find(signIn.token)).toBeUndefined();
    expect((await site.signIn(user)).identity.mfa).toBe(false);
    expect(site.audited('totp.reset')).toMatchObject([{ user }]);
  });
});
