import { randomSecret } from '../crypto/secret.ts';
import * as rows from '../db/users/app-passwords.ts';
import type { AppPasswordRow } from '../db/users/tables.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { UsersContext } from './context.ts';
import { CHALLENGE } from './credentials.ts';
import { checkLabel } from './label.ts';
import { refuseAppPassword, secondFactorRequired } from './strength.ts';
import type { AppPassword, AppPasswords, Identity } from './types.ts';

const MAX_CACHED_PASSWORDS = 10_000;
export const APP_PASSWORD_TOPIC = 'app-password';
export const MAX_APP_PASSWORDS = 50;
const CACHE_SECONDS = 300;
/** `lastUsedAt` is this coarse, so that reading files writes nothing. */
const USE_PRECISION_MS = 15 * 60_000;

/** The prefix keeps an app password from being tried on the store, and lets secret scanners find a leaked one. */
export function isAppPassword(text: string): boolean {
  return /^ocmapp_[A-Za-z0-9]{32}$/.test(text);
}

function describe({ id, label, mfa, createdAt, expiresAt, lastUsedAt }: AppPasswordRow): AppPassword {
  return {
    id,
    label,
    mfa: mfa === 1,
    createdAt,
    expiresAt: expiresAt ?? undefined,
    lastUsedAt: lastUsedAt ?? undefined,
  };
}

export function createAppPasswords({ settings, db, masterKey, audit, accounts }: UsersContext): AppPasswords {
  function expiry(wanted: number | undefined, mfa: boolean): number | null {
    if (wanted !== undefined && !(Number.isSafeInteger(wanted) && wanted > Date.now())) {
      throw new SidecarError(400, 'bad_expiry', 'The expiry must lie in the future.', { field: 'expiresAt' });
    }
    const latest = Date.now() + settings.current.signIn.mfaAppPasswordSeconds * 1000;
    return mfa ? Math.min(wanted ?? latest, latest) : (wanted ?? null);
  }

  return {
    async create(identity, { label, mfa = false, expiresAt }) {
      const { user } = identity;
      refuseAppPassword(identity, 'make another one');
      if (mfa && !identity.mfa) throw secondFactorRequired('make an app password that opens MFA shares');
      const password = `ocmapp_${randomSecret(32)}`;
      const row = {
        id: randomSecret(12),
        hash: masterKey.hash(password),
        user,
        label: checkLabel(label),
        mfa: Number(mfa),
        createdAt: Date.now(),
        expiresAt: expiry(expiresAt, mfa),
        lastUsedAt: null,
      };
      if (row.label === '') {
        throw new SidecarError(400, 'bad_label', 'Name the program or device that will use it.', { field: 'label' });
      }
      await accounts.change(user, async (tx) => {
        if ((await rows.liveAppPasswords(tx.sql, user)).length >= MAX_APP_PASSWORDS) {
          throw new SidecarError(
            409,
            'too_many_app_passwords',
            `You have ${MAX_APP_PASSWORDS} app passwords already.`,
            {
              hint: 'Revoke one that you no longer use.',
            },
          );
        }
        await accounts.register(tx, user);
        await rows.insertAppPassword(tx.sql, row);
      });
      audit('app-password.created', { user, id: row.id, mfa, via: identity.via });
      return { ...describe(row), password };
    },

    list: async (user) => (await rows.liveAppPasswords(db.sql, user)).map(describe),

    async revoke(user, id) {
      await db.transaction(async (tx) => {
        const row = await rows.takeAppPassword(tx.sql, user, id);
        if (!row) throw new SidecarError(404, 'no_such_app_password', 'There is no such app password.');
        tx.announce(APP_PASSWORD_TOPIC, row.hash);
      });
      audit('app-password.revoked', { user, id });
    },
  };
}

export type CheckAppPassword = (
  password: string,
  user: string | undefined,
  note: RequestNote,
) => Promise<Identity | undefined>;

/** A Bearer header names no `user`. */
export function createAppPasswordCheck(context: UsersContext): CheckAppPassword {
  const { settings, db, masterKey, audit, accounts, throttle } = context;
  const known = new Cache<AppPasswordRow>(MAX_CACHED_PASSWORDS, CACHE_SECONDS).following(db.events, APP_PASSWORD_TOPIC);

  return async (password, user, { client }) => {
    const hash = masterKey.hash(password);
    const row = await known.getOrLoad(hash, () => rows.findAppPassword(db.sql, hash));
    const now = Date.now();
    const live = row && (row.expiresAt ?? Number.POSITIVE_INFINITY) > now && row.user === (user ?? row.user);
    const account = live ? await accounts.find(row.user) : undefined;
    if (!live || !account) {
      throttle.wrongSecret('app-password', client, password);
      audit('sign-in.refused', { method: 'app-password', client, user: row?.user });
      return undefined;
    }
    // Neither the store nor the provider tells us when it deletes a user, so their silence must do.
    if (now - Math.max(account.vouchedAt ?? 0, row.createdAt) > settings.current.signIn.absenceSeconds * 1000) {
      audit('sign-in.refused', { method: 'app-password', client, user: row.user, reason: 'app_password_paused' });
      throw new SidecarError(
        401,
        'app_password_paused',
        'You have not signed in for too long to use an app password.',
        {
          hint: 'Sign in once at /ocm/ui/, and it works again.',
          headers: CHALLENGE,
        },
      );
    }
    if (now - (row.lastUsedAt ?? 0) > USE_PRECISION_MS) {
      row.lastUsedAt = now;
      await rows.touchAppPassword(db.sql, row.id, now);
      audit('app-password.accepted', { user: row.user, id: row.id, client });
    }
    return accounts.identify(row.user, 'app-password', row.mfa === 1);
  };
}
