import { updateAccount } from '../db/users/accounts.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { StoreLogins } from './accounts.ts';
import { isAppPassword } from './app-passwords.ts';
import type { UsersContext } from './context.ts';
import type { Verdict } from './throttle.ts';

const MAX_CACHED_LOGINS = 10_000;
export const MAX_PASSWORD_LENGTH = 1024;

export interface Passwords {
  /** False only if the password is wrong: an outage is 503. `fresh` asks the store whatever is cached. */
  check(user: string, password: string, note: RequestNote, options: { fresh: boolean }): Promise<boolean>;
}

export function createPasswords(context: UsersContext, store: StoreLogins): Passwords {
  const { settings, masterKey, audit, accounts, throttle } = context;
  const accepted = new Cache<true>(MAX_CACHED_LOGINS, settings.current.signIn.cacheSeconds);
  // A reload may have changed the embedded store's passwords.
  settings.onChange(() => accepted.drop());

  async function askStore(user: string, password: string, { client }: RequestNote): Promise<true | undefined> {
    // LDAP takes an empty password for an anonymous bind, and reports success.
    const plausible = password !== '' && password.length <= MAX_PASSWORD_LENGTH && !isAppPassword(password);
    if (plausible && accounts.admits(user) && (await store.checkPassword(user, password))) {
      audit('password.accepted', { user, client });
      return true;
    }
    // An unknown name may be a password typed into the wrong field.
    audit('sign-in.refused', { method: 'password', client, user: (await accounts.knows(user)) ? user : undefined });
    return undefined;
  }

  /** Only now and then, so that reading files writes nothing. */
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
      const end = throttle.begin(note.client, user, password);
      let verdict: Verdict = 'unknown';
      try {
        const ask = (): Promise<true | undefined> => askStore(user, password, note);
        const right = await (fresh ? ask() : accepted.getOrLoad(masterKey.hash(JSON.stringify([user, password])), ask));
        verdict = right ? 'right' : 'wrong';
      } finally {
        end(verdict);
      }
      if (verdict === 'wrong') return false;
      await recordSignIn(user);
      return true;
    },
  };
}
