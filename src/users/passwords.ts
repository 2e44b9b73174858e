import { hash } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { openBox } from '../crypto/sealed-box.ts';
import { randomSecret } from '../crypto/secret.ts';
import { updateAccount } from '../db/users/accounts.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { StoreLogins } from './accounts.ts';
import { renewAppPasswords } from './app-passwords.ts';
import type { UsersContext } from './context.ts';
import { isOwnSecret } from './credentials.ts';
import type { Verdict } from './throttle.ts';

const MAX_CACHED_LOGINS = 10_000;
export const MAX_PASSWORD_LENGTH = 1024;
/** How long a request waits for the store to confirm a password that it has accepted before. */
const RECHECK_WAIT_MS = 3000;

export interface Passwords {
  /** False only if the password is wrong: an outage is 503. `fresh` asks the store whatever is cached. */
  check(user: string, password: string, note: RequestNote, options: { fresh: boolean }): Promise<boolean>;
  /** Whether the store still accepts the password that is sealed for `secret`. Returns true during an outage. */
  recheck(user: string, sealedPassword: string, secret: string): Promise<boolean>;
}

export function mayAskStore(password: string): boolean {
  // LDAP takes an empty password for an anonymous bind, and reports success.
  return password !== '' && password.length <= MAX_PASSWORD_LENGTH && !isOwnSecret(password);
}

export function createPasswords(context: UsersContext, store: StoreLogins): Passwords {
  const { settings, audit, accounts, throttle } = context;
  const { cacheSeconds, lifetimeSeconds } = settings.current.signIn;
  // These keys never leave the process. A salted hash costs a third of an HMAC, and is paid at each request.
  const salt = randomSecret();
  const keyOf = (user: string, password: string): string => hash('sha256', JSON.stringify([salt, user, password]));
  const accepted = new Cache<true>(MAX_CACHED_LOGINS, cacheSeconds);
  /**
   * Refusals are cached too, so that many sessions with one old password try it only once, and cannot lock the account.
   */
  const rechecked = new Cache<boolean>(MAX_CACHED_LOGINS, cacheSeconds);
  /** Maps a sealed password to its cache key, so that it need not be decrypted at each request. */
  const keysOfSealed = new Cache<string>(MAX_CACHED_LOGINS, lifetimeSeconds);
  /** For each user, the cache key of the password that was last sealed into their app passwords. */
  const lastSealed = new Cache<string>(MAX_CACHED_LOGINS, lifetimeSeconds);
  // A reload may have changed the passwords in `users`.
  settings.onChange(() => {
    accepted.drop();
    rechecked.drop();
  });

  async function askStore(user: string, password: string, { client }: RequestNote): Promise<true | undefined> {
    const key = keyOf(user, password);
    if (mayAskStore(password) && accounts.admits(user) && (await store.checkPassword(user, password))) {
      audit('password.accepted', { user, client });
      rechecked.set(key, true);
      await renewAppPasswords(context, user, password, { all: lastSealed.get(user) !== key });
      lastSealed.set(user, key);
      return true;
    }
    if (accepted.get(key)) accepted.drop(key);
    if (rechecked.get(key)) rechecked.set(key, false);
    // Log only a known name, since an unknown one may be a password that was typed into the wrong field.
    audit('sign-in.refused', { method: 'password', client, user: (await accounts.knows(user)) ? user : undefined });
    return undefined;
  }

  /**
   * Rechecks a password, and assumes that it is right if the store is slow. A late refusal is cached for the next
   * request.
   */
  function askAgain(user: string, password: string, key: string): Promise<boolean> {
    const answer = store.checkPassword(user, password).catch(() => true);
    void answer.then((right) => right || rechecked.set(key, false));
    return Promise.race([answer, delay(RECHECK_WAIT_MS, true, { ref: false })]);
  }

  /** Updates `vouchedAt`, but only now and then, so that most requests need no database write. */
  async function recordSignIn(user: string): Promise<void> {
    const precisionMs = (settings.current.signIn.absenceSeconds * 1000) / 100;
    if (Date.now() - ((await accounts.find(user))?.vouchedAt ?? 0) < precisionMs) return;
    await accounts.change(user, async (tx) => {
      await accounts.register(tx, user);
      await updateAccount(tx.sql, user, { vouchedAt: Date.now() });
    });
  }

  return {
    async check(user, password, note, { fresh }) {
      if (!settings.current.signIn.passwords) {
        throw new SidecarError(403, 'passwords_off', "This server does not take the store's passwords.", {
          hint: 'Sign in at /ocm/ui/ through the identity provider, and make an app password in the settings.',
        });
      }
      const key = keyOf(user, password);
      const isCached = !fresh && accepted.get(key);
      // A cached verdict is given at once, so it need not be counted among the running guesses.
      const end = await throttle.begin(note.client, user, password, { reserve: !isCached });
      let verdict: Verdict = 'unknown';
      try {
        const ask = (): Promise<true | undefined> => askStore(user, password, note);
        const right = isCached || (await (fresh ? ask() : accepted.getOrLoad(key, ask)));
        verdict = right ? 'right' : 'wrong';
      } finally {
        await end(verdict);
      }
      if (verdict === 'wrong') return false;
      await recordSignIn(user);
      return true;
    },

    async recheck(user, sealedPassword, secret) {
      // Where the store's passwords are not used, the identity provider alone decides who is a user.
      if (!settings.current.signIn.passwords) return true;
      const known = rechecked.get(keysOfSealed.get(sealedPassword) ?? '');
      if (known !== undefined) return known;
      const password = openBox(secret, sealedPassword);
      const key = keyOf(user, password);
      keysOfSealed.set(sealedPassword, key);
      return rechecked.getOrLoad(key, () => askAgain(user, password, key));
    },
  };
}
