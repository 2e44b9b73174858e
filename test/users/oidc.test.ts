import { beforeAll, describe, expect, test } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { MAX_FETCHED_BYTES } from '../../src/peers/fetch.ts';
import { readPerson } from '../../src/users/oidc/claims.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { STRONG_ACR, startOidcProvider } from '../support/oidc-provider.ts';
import { basic } from '../support/site.ts';
import { from, passTime, refusal, startUsers, totpCode } from './fixture.ts';

const publicUrl = 'https://files.example.org';
let provider = null;
let site = null;
beforeAll(async () => {
  provider = await startOidcProvider({ redirectUri: `${publicUrl}/ocm/ui/oidc/callback`, accounts: {} });
  site = await startUsers({ publicUrl, oidc: provider.settings });
});

function person(account, user, claims = {}) {
  provider.accounts[account] = { preferred_username: user, ...claims };
  return account;
}

async function atProvider(account, { stepUp, users = site.users, ...browser } = {}) {
  const { url, attempt } = await users.oidc.begin({ returnTo: '/ocm/ui/inbox', stepUp });
  const { search } = await provider.signIn(url, { account, ...browser });
  return { url: new URL(url), query: search, attempt, finish: () => users.oidc.finish(search, attempt, from()) };
}
const signIn = async (account, options) => (await (await atProvider(account, options)).finish()).signIn;

describe('sign-in', () => {
  test('uses the code flow with PKCE, brings name, e-mail and groups, and leads to an app password', async () => {
    const claims = { name: 'Alice Example', email: 'alice@example.org', groups: ['lab'] };
    const { url, finish } = await atProvider(person('a', 'alice', claims));
    expect(url.searchParams.get('code_challenge_method')).toBe('S256');
    const { signIn, returnTo } = await finish();
    expect(returnTo).toBe('/ocm/ui/inbox');
    expect(signIn).toMatchObject({ method: 'oidc', identity: { user: 'alice', groups: ['lab'], mfa: false } });
    expect(await site.users.profile('alice')).toMatchObject({ name: claims.name, email: claims.email });
    const { password } = await site.users.appPasswords.create(signIn.identity, { label: 'rclone' });
    expect((await site.users.authenticate(basic('alice', password), from(), 'received', 'GET')).groups).toEqual([
      'lab',
    ]);
    expect(site.store.asked).toEqual([]);
  });

  test("sends the client's secret in the form to a provider that takes only that", async () => {
    const accounts = { p: { preferred_username: 'paul' } };
    const strict = await startOidcProvider({
      redirectUri: `${publicUrl}/ocm/ui/oidc/callback`,
      accounts,
      postOnly: true,
    });
    const { users } = await startUsers({ publicUrl, oidc: strict.settings });
    const { url, attempt } = await users.oidc.begin({ returnTo: '/ocm/ui/inbox' });
    const { search } = await strict.signIn(url, { account: 'p' });
    expect((await users.oidc.finish(search, attempt, from())).signIn.identity.user).toBe('paul');
  });

  test('leaving a group ends it for earlier credentials too, and so does a long absence', async () => {
    const first = await signIn(person('g', 'gina', { groups: ['one', 'two'] }));
    expect(await site.users.members('one')).toEqual(['gina']);
    await signIn(person('g', 'gina', { groups: 'two' }));
    expect((await site.users.signIns.find(first.token)).identity.groups).toEqual(['two']);
    expect(await site.users.members('one')).toEqual([]);
    passTime(30 * 86_400);
    expect([await site.users.groupsOf('gina'), await site.users.members('two')]).toEqual([[], []]);
  });

  test('wakes app passwords that a long absence has paused', async () => {
    passTime(-91 * 86_400);
    const { identity } = await signIn(person('p', 'pia'));
    const { password } = await site.users.appPasswords.create(identity, { label: 'rclone' });
    passTime(91 * 86_400);
    const use = () => site.users.authenticate(basic('pia', password), from(), 'received', 'GET');
    expect((await refusal(use)).code).toBe('app_password_paused');
    await signIn('p');
    expect((await use()).user).toBe('pia');
  });

  test('a name stays with its first subject, and a subject with its first name, until the operator says otherwise', async () => {
    const first = await signIn(person('b1', 'bob'));
    expect((await refusal(signIn(person('b2', 'bob')))).code).toBe('name_bound');
    expect((await refusal(signIn(person('b3', 'Bob')))).code).toBe('name_spelt_differently');
    expect((await refusal(signIn(person('b1', 'boss')))).code).toBe('name_bound');
    expect(site.audited('sign-in.refused').at(-1)).toMatchObject({
      method: 'oidc',
      user: 'boss',
      reason: 'name_bound',
    });
    await site.users.oidc.unbind('bob');
    expect(await site.users.signIns.find(first.token)).toBeUndefined();
    expect((await signIn('b2')).user).toBe('bob');
  });

  test('of two subjects that race for a name, one gets it', async () => {
    const attempts = [await atProvider(person('r1', 'rita')), await atProvider(person('r2', 'rita'))];
    const results = await Promise.allSettled(attempts.map(({ finish }) => finish()));
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  });

  test.each([
    ['../alice', 'bad_user_claim'],
    [undefined, 'bad_user_claim'],
    ['ocm', 'user_not_admitted'],
  ])('the name %s is refused', async (name, code) => {
    expect(await refusal(signIn(person('x', name)))).toMatchObject({ status: 403, code });
  });

  test('an answer counts once, in time, and only in the browser that asked', async () => {
    const [own, other] = [await atProvider(person('c', 'carol')), await atProvider('c')];
    const finish = (attempt) => refusal(site.users.oidc.finish(own.query, attempt, from()));
    for (const cookie of [undefined, 'rubbish', site.runtime.masterKey.seal('{}')]) {
      expect((await finish(cookie)).code).toBe('sign_in_lapsed');
    }
    expect((await finish(other.attempt)).code).toBe('provider_refused');
    await own.finish();
    expect((await finish(own.attempt)).message).toContain('invalid_grant');
    passTime(901);
    expect((await refusal(other.finish())).code).toBe('sign_in_lapsed');
  });

  test('a cancelled sign-in, a wrong client secret and an outage are told apart', async () => {
    expect((await refusal(signIn(''))).message).toContain('access_denied');
    const { users } = await startUsers({ publicUrl, oidc: { ...provider.settings, clientSecret: 'wrong' } });
    const { finish } = await atProvider(person('d', 'dora'));
    await provider.stop();
    const outages = [await refusal(finish()), await refusal(users.oidc.begin({ returnTo: '/' }))];
    await provider.start();
    expect(outages).toMatchObject(Array(2).fill({ status: 503, code: 'provider_unavailable' }));
    expect((await refusal(signIn('d', { users }))).code).toBe('provider_refused');
  });
});

describe('a reply that is too large', () => {
  test('is an outage when it comes during a sign-in', async () => {
    const error = await refusal(signIn(person('big', 'bea', { name: 'x'.repeat(MAX_FETCHED_BYTES) })));
    expect(error).toMatchObject({ status: 503, details: { detail: expect.stringContaining('a reply is over') } });
  });

  test('is cut off when it never ends', async () => {
    const endless = await startFakePeer();
    const hungUp = new Promise((resolve) => {
      endless.on('GET /.well-known/openid-configuration', (_request, response) => {
        const more = () => response.write(Buffer.alloc(256 * 1024, ' '));
        response.writeHead(200, { 'content-type': 'application/json' }).on('drain', more).on('close', resolve);
        more();
      });
    });
    const { users } = await startUsers({ publicUrl, oidc: { ...provider.settings, issuer: endless.url } });
    expect((await refusal(users.oidc.begin({ returnTo: '/' }))).details.detail).toContain('a reply is over');
    await hungUp;
  });
});

describe('second factors', () => {
  test('a step-up signs in again although the provider remembers the browser, and replaces the sign-in', async () => {
    const cookies = new Map();
    const weak = await signIn(person('e', 'erin'), { cookies });
    expect((await signIn('e', { cookies, secondFactor: true })).identity.mfa).toBe(false);
    expect((await refusal(signIn('e', { cookies, stepUp: weak }))).code).toBe('no_second_factor');
    expect((await refusal(signIn(person('m', 'mallory'), { stepUp: weak, secondFactor: true }))).code).toBe(
      'other_user',
    );
    expect((await signIn('e', { cookies, stepUp: weak, secondFactor: true })).identity.mfa).toBe(true);
    expect(await site.users.signIns.find(weak.token)).toBeUndefined();
  });

  test('`acr` can be what counts, and a step-up asks for it', async () => {
    const { users } = await startUsers({
      publicUrl,
      oidc: { ...provider.settings, mfa: { amr: [], acr: [STRONG_ACR] } },
    });
    const weak = await signIn(person('f', 'fay'), { users });
    const { url, finish } = await atProvider('f', { users, stepUp: weak, secondFactor: true });
    expect([weak.identity.mfa, url.searchParams.get('acr_values')]).toEqual([false, STRONG_ACR]);
    expect((await finish()).signIn.identity.mfa).toBe(true);
  });

  test("a weak sign-in cannot put an authenticator of its own beside the provider's factor", async () => {
    const strong = await signIn(person('h', 'hal'), { secondFactor: true });
    for (const weak of [await signIn('h'), await site.signIn('hal')]) {
      expect((await refusal(site.users.totp.begin(weak.identity))).code).toBe('mfa_required');
    }
    expect((await site.users.totp.begin(strong.identity)).secret).toHaveLength(32);
  });

  test('a user with an authenticator owes a code, unless the provider checked a factor', async () => {
    const { secret } = await site.enrol('ivy');
    const halfway = await signIn(person('i', 'ivy'));
    expect(halfway.state).toBe('needs-code');
    expect((await site.users.signIns.withCode(halfway.token, totpCode(secret, 1), from())).identity.mfa).toBe(true);
    expect((await signIn('i', { secondFactor: true })).identity.mfa).toBe(true);
  });
});

test('claims: nested groups, no MFA from user info, and no unverified e-mail as a name', async () => {
  const read = (settings, userInfo) => {
    const { oidc } = configSchema.parse({ ...site.runtime.site.input, oidc: { ...provider.settings, ...settings } });
    return readPerson(oidc, { iss: 'i', sub: 's', preferred_username: 'kim' }, userInfo);
  };
  const userInfo = {
    preferred_username: 'other',
    amr: ['mfa'],
    name: 'K\u001b\nim',
    realm: { roles: ['a', 7, 'a', 'b\0'] },
  };
  expect(read({ groupsClaim: 'realm.roles' }, userInfo)).toMatchObject({
    user: 'kim',
    mfa: false,
    name: 'K im',
    groups: ['a'],
  });
  const unverified = { email: 'kim@example.org', email_verified: false };
  expect(read({}, unverified).email).toBeNull();
  expect((await refusal(() => read({ userClaim: 'email' }, unverified))).code).toBe('email_unverified');
});
