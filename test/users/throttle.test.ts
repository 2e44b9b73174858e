import { beforeEach, describe, expect, test } from 'vitest';
import {
  GuessThrottle,
  MAX_WRONG_PASSWORDS,
  MAX_WRONG_PER_ADDRESS,
  MAX_WRONG_PER_NAME,
  MAX_WRONG_SECRETS,
} from '../../src/users/throttle.ts';
import { testRuntime } from '../support/runtime.ts';
import { basic } from '../support/site.ts';
import { from, passTime, refusal, startUsers } from './fixture.ts';

const [HERE, THERE] = ['192.0.2.1', '192.0.2.2'];
const runtime = await testRuntime();
let throttle = null;
let events = [];
beforeEach(() => {
  events = [];
  throttle = new GuessThrottle({ ...runtime, audit: (event, fields) => events.push({ event, ...fields }) });
});

const times = (count, step) => Array.from({ length: count }, (_, index) => step(index));

/** The status that a client sees, if the store would answer `status`. */
function attempt(client, authorization, status = 401) {
  try {
    throttle.passwordAttempt(client, authorization)(status);
    return status;
  } catch (error) {
    return error.status;
  }
}

describe('passwords', () => {
  test('past the limit even the right one is refused, for that name and address alone, until the window ends', async () => {
    passTime(0);
    expect(times(MAX_WRONG_PASSWORDS, (i) => attempt(HERE, basic('alice', `p${i}`)))).not.toContain(429);
    const error = await refusal(() => throttle.passwordAttempt(HERE, basic('ALICE')));
    expect(error).toMatchObject({ status: 429, details: { retryAfterSeconds: 900 } });
    expect([attempt(HERE, basic('bob'), 207), attempt(THERE, basic('alice'), 207)]).toEqual([207, 207]);
    expect(events).toEqual([{ event: 'throttle.started', kind: 'password', client: HERE }]);
    passTime(900);
    expect(attempt(HERE, basic('alice'), 207)).toBe(207);
  });

  test('a lockout does not grow when the clock is set back', async () => {
    times(MAX_WRONG_PASSWORDS, (i) => attempt(HERE, basic('alice', `p${i}`)));
    times(MAX_WRONG_SECRETS, (i) => throttle.wrongSecret('share', HERE, `guess${i}`));
    passTime(-86_400);
    const guessSecret = () => throttle.wrongSecret('share', HERE, 'one more');
    for (const blocked of [() => throttle.passwordAttempt(HERE, basic('alice')), guessSecret]) {
      expect((await refusal(blocked)).details.retryAfterSeconds).toBeLessThanOrEqual(900);
    }
    passTime(901);
    expect(attempt(HERE, basic('alice'), 207)).toBe(207);
    expect(guessSecret).not.toThrow();
  });

  test('a success, or a guess repeated where no password is checked, buys no more tries', () => {
    times(MAX_WRONG_PASSWORDS, (i) => {
      attempt(HERE, basic('alice'), 207);
      attempt(HERE, basic('alice', `p${i}`));
      attempt(HERE, basic('alice', `p${i}`), 200);
    });
    expect(attempt(HERE, basic('alice', 'next'))).toBe(429);
  });

  test("a device with an old password is stopped without locking out the user's new one", () => {
    expect(times(50, () => attempt(HERE, basic('alice', 'old'))).filter((status) => status === 401)).toHaveLength(10);
    expect(attempt(HERE, basic('alice'), 207)).toBe(207);
  });

  test('a password that works is not stopped by the paths on which the store refuses it', () => {
    attempt(HERE, basic('alice'), 207);
    expect(times(50, () => attempt(HERE, basic('alice'), 401))).not.toContain(429);
  });

  test('an address that sprays many names is stopped, but not the users who were there before', () => {
    attempt(HERE, basic('alice'), 207);
    attempt(HERE, basic('target'), 200);
    times(MAX_WRONG_PER_ADDRESS, (i) => attempt(HERE, basic(`user${i}`, 'winter')));
    expect(attempt(HERE, basic('target', 'winter'))).toBe(429);
    expect([attempt(HERE, basic('alice'), 207), attempt(THERE, basic('target'), 207)]).toEqual([207, 207]);
  });

  test('a name under attack from everywhere gives a new address one try', () => {
    times(MAX_WRONG_PER_NAME, (i) => attempt(`198.51.100.${i}`, basic('alice', `p${i}`)));
    expect(times(2, (i) => attempt(THERE, basic('alice', `q${i}`)))).toEqual([401, 429]);
    expect(attempt(HERE, basic('alice'), 207)).toBe(207);
  });

  test('an IPv6 /64 is one address, and so are both spellings of an IPv4 one', () => {
    times(MAX_WRONG_PASSWORDS, (i) =>
      [`2001:db8:0:1::${i}`, HERE].map((client) => attempt(client, basic('alice', `p${i}`))),
    );
    const clients = ['2001:db8:0:1:ffff::1', `::ffff:${HERE}`, '2001:db8:0:2::1'];
    expect(clients.map((client) => attempt(client, basic('alice', 'x')))).toEqual([429, 429, 401]);
  });

  test('Digest counts by its name, and tokens only by address', () => {
    const digest = (i) => `Digest realm="r", username="alice", nc=${i}`;
    times(50, (i) => throttle.passwordAttempt(THERE, digest(i)));
    expect(times(11, (i) => attempt(HERE, digest(i))).at(-1)).toBe(429);
    expect(times(101, (i) => attempt(THERE, `Bearer t${i}`)).indexOf(429)).toBe(MAX_WRONG_PER_ADDRESS);
  });

  test('a burst gets no more guesses to the store than a series, and the login cache is no way round', async () => {
    const { users, store } = await startUsers();
    await users.authenticate(basic('alice'), from(THERE), 'received', 'GET');
    await Promise.all(
      times(60, (i) => refusal(users.authenticate(basic('alice', `p${i}`), from(HERE), 'received', 'GET'))),
    );
    expect(store.asked).toHaveLength(1 + MAX_WRONG_PASSWORDS);
    expect((await refusal(users.authenticate(basic('alice'), from(HERE), 'received', 'GET'))).status).toBe(429);
    expect((await refusal(users.signIns.withPassword('alice', 'alice-password', from(HERE)))).status).toBe(429);

    const { password } = await users.appPasswords.create(await users.identity('alice'), { label: 'phone' });
    const guesses = [];
    for (let i = 0; i <= MAX_WRONG_SECRETS; i++)
      guesses.push(await refusal(users.authenticate(`Bearer g${i}`, from(HERE), 'manage', 'GET')));
    expect(guesses.map(({ status }) => status).slice(-2)).toEqual([401, 429]);
    expect((await users.authenticate(basic('alice', password), from(HERE), 'received', 'GET')).user).toBe('alice');
  });
});

test('random secrets: new guesses get 429, while a stale secret, other kinds and other addresses do not', async () => {
  times(500, () => throttle.wrongSecret('share', HERE, 'stale'));
  times(MAX_WRONG_SECRETS - 1, (i) => throttle.wrongSecret('share', HERE, `guess${i}`));
  expect((await refusal(() => throttle.wrongSecret('share', HERE, 'one more'))).status).toBe(429);
  for (const call of [
    ['share', HERE, 'stale'],
    ['invite', HERE, 'x'],
    ['share', THERE, 'x'],
  ]) {
    expect(() => throttle.wrongSecret(...call)).not.toThrow();
  }
});
