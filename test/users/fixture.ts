import { createHmac } from 'node:crypto';
import { afterEach, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { SidecarError } from '../../src/lib/errors.ts';
import { createNames } from '../../src/store/names.ts';
import { createUsers } from '../../src/users/index.ts';
import { testRuntime } from '../support/runtime.ts';
import { merged, passwordOf } from '../support/site.ts';

afterEach(() => vi.useRealTimers());

export function passTime(seconds: number) {
  const now = Date.now();
  vi.useFakeTimers({ toFake: ['Date'] });
  vi.setSystemTime(now + seconds * 1000);
}

export const from = (client = '192.0.2.1') => ({ id: 'request', client });

/** The error that `work` ends in. */
export async function refusal(work) {
  try {
    await (typeof work === 'function' ? work() : work);
  } catch (error) {
    return error;
  }
  throw new Error('it was not refused');
}

/** RFC 6238, written out so that the library is not checked against itself. */
export function totpCode(base32: string, stepsAhead = 0) {
  const bits = [...base32].map((c) => 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(c).toString(2).padStart(5, '0'));
  const key = Buffer.from(
    bits
      .join('')
      .match(/.{8}/g)
      .map((byte) => Number.parseInt(byte, 2)),
  );
  const counter = Buffer.alloc(8);
  counter.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 30_000) + stepsAhead));
  const mac = createHmac('sha1', key).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

/**
 * The users part on a real database. Its store is a script that takes `passwordOf(name)` in any letter case and notes
 * what it was asked; entry-points.test.ts puts the same rules before a real one.
 */
export async function startUsers(config = {}) {
  const defaults = { store: { url: 'http://127.0.0.1:9/dav/', username: 'ocm', password: passwordOf('ocm') } };
  const runtime = await testRuntime({ config: merged(defaults, config) });
  const store = {
    admits: createNames(runtime.settings).admits,
    down: false,
    asked: [],
    homes: new Set(),
    /** By user, where it is not `passwordOf(user)`. */
    passwords: new Map(),
    async answer(user, answer) {
      store.asked.push(user);
      if (store.down) throw new SidecarError(503, 'store_unavailable', 'The store is down.');
      return answer;
    },
    checkPassword: (user, password) =>
      store.answer(user, password === (store.passwords.get(user) ?? passwordOf(user.toLowerCase()))),
    homeExists: (user) => store.answer(user, store.homes.has(user)),
  };
  const users = createUsers({ ...runtime, store });
  const signIn = (user) => users.signIns.withPassword(user, passwordOf(user), from());

  return {
    runtime,
    store,
    users,
    signIn,
    reload: (changes) => runtime.settings.replace(configSchema.parse(merged(runtime.site.input, changes))),
    audited: (event) => runtime.logs.filter((line) => line.event === event),
    /** Gives the user an authenticator, and an MFA sign-in. */
    async enrol(user) {
      const { identity, token } = await signIn(user);
      const { secret } = await users.totp.begin(identity);
      return { secret, ...(await users.totp.confirm(identity, totpCode(secret), from(), token)) };
    },
  };
}
