import * as rows from '../db/users/app-passwords.ts';
import type { AppPasswordRow } from '../db/users/tables.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import { APP_PASSWORD_TOPIC, lookupHash, scopesOf } from './app-passwords.ts';
import type { UsersContext } from './context.ts';
import { CHALLENGE } from './credentials.ts';
import type { Passwords } from './passwords.ts';
import type { Identity } from './types.ts';

const MAX_CACHED_PASSWORDS = 10_000;
const CACHE_SECONDS = 300;
/** `lastUsedAt` is updated only this often, so that most requests need no database write. */
const USE_PRECISION_MS = 15 * 60_000;

/** `user` is undefined for a Bearer header, which has no user name. */
type CheckAppPassword = (
  password: string,
  user: string | undefined,
  note: RequestNote,
) => Promise<Identity | undefined>;

export function createAppPasswordCheck(context: UsersContext, passwords: Passwords): CheckAppPassword {
  const { settings, db, masterKey, audit, accounts, throttle } = context;
  const known = new Cache<AppPasswordRow>(MAX_CACHED_PASSWORDS, CACHE_SECONDS).following(db.events, APP_PASSWORD_TOPIC);

  function paused({ user }: AppPasswordRow, client: string, message: string): SidecarError {
    audit('sign-in.refused', { method: 'app-password', client, user, reason: 'app_password_paused' });
    const hint = 'Sign in once at /ocm/ui/, and it works again.';
    return new SidecarError(401, 'app_password_paused', message, { hint, headers: CHALLENGE });
  }

  async function storeRefuses(row: AppPasswordRow, secret: string): Promise<boolean> {
    const { id, user, sealedPassword } = row;
    if (sealedPassword === null || (await passwords.recheck(user, sealedPassword, secret))) return false;
    await db.transaction(async (tx) => {
      await rows.pauseAppPassword(tx.sql, id, sealedPassword);
      tx.announce(APP_PASSWORD_TOPIC, '');
    });
    audit('app-password.paused', { user, id });
    return true;
  }

  return async (password, user, { client }) => {
    const secret = masterKey.hash(password);
    const row = await known.getOrLoad(secret, () => rows.findAppPassword(db.sql, [lookupHash(secret), secret]));
    const now = Date.now();
    const live = row && (row.expiresAt ?? Number.POSITIVE_INFINITY) > now && row.user === (user ?? row.user);
    const account = live ? await accounts.find(row.user) : undefined;
    if (!live || !account) {
      throttle.wrongSecret('app-password', client, password);
      audit('sign-in.refused', { method: 'app-password', client, user: row?.user });
      return undefined;
    }
    if (row.paused === 1 || (await storeRefuses(row, secret))) {
      throw paused(row, client, 'This app password is paused, because your password has changed.');
    }
    // An identity provider does not tell us when it deletes a user, so a long absence counts as a deletion.
    if (now - Math.max(account.vouchedAt ?? 0, row.createdAt) > settings.current.signIn.absenceSeconds * 1000) {
      throw paused(row, client, 'You have not signed in for too long to use an app password.');
    }
    if (now - (row.lastUsedAt ?? 0) > USE_PRECISION_MS) {
      row.lastUsedAt = now;
      await rows.updateAppPassword(db.sql, row.id, { lastUsedAt: now });
      audit('app-password.accepted', { user: row.user, id: row.id, client });
    }
    const identity = await accounts.identify(row.user, 'app-password', row.mfa === 1);
    return { ...identity, scopes: scopesOf(row), readOnly: row.readOnly === 1 };
  };
}
