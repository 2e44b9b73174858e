import { hash } from 'node:crypto';
import { publicKeyOf, sealBox } from '../crypto/sealed-box.ts';
import { randomSecret } from '../crypto/secret.ts';
import * as rows from '../db/users/app-passwords.ts';
import type { AppPasswordRow } from '../db/users/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import type { UsersContext } from './context.ts';
import { checkLabel } from './label.ts';
import { DEFAULT_SCOPES, SCOPES, type Scope } from './scopes.ts';
import { refuseAppPassword, secondFactorRequired } from './strength.ts';
import type { AppPassword, AppPasswords } from './types.ts';

export const APP_PASSWORD_TOPIC = 'app-password';
export const MAX_APP_PASSWORDS = 50;

/**
 * Hashes an app password's keyed hash once more for the database, because that keyed hash decrypts the store password.
 */
export function lookupHash(secret: string): string {
  return hash('sha256', `lookup ${secret}`, 'base64url');
}

function keysOf(secret: string): { hash: string; publicKey: string } {
  return { hash: lookupHash(secret), publicKey: publicKeyOf(secret) };
}

export function scopesOf({ scopes }: AppPasswordRow): Scope[] {
  return scopes.split(' ') as Scope[];
}

function describe(row: AppPasswordRow): AppPassword {
  const { id, label, createdAt } = row;
  const flags = { mfa: row.mfa === 1, readOnly: row.readOnly === 1, paused: row.paused === 1 };
  const times = { createdAt, expiresAt: row.expiresAt ?? undefined, lastUsedAt: row.lastUsedAt ?? undefined };
  return { id, label, scopes: scopesOf(row), ...flags, ...times };
}

/**
 * After a sign-in, resumes the user's paused app passwords. It seals `password` into each that holds none, or into
 * every one with `all`. A sign-in through an identity provider has no password, and only resumes them.
 */
export async function renewAppPasswords(
  { db }: UsersContext,
  user: string,
  password: string | undefined,
  { all }: { all: boolean },
): Promise<void> {
  const due = (await rows.liveAppPasswords(db.sql, user)).filter(
    (row) => row.paused === 1 || (password !== undefined && (all || row.sealedPassword === null)),
  );
  if (due.length === 0) return;
  await db.transaction(async (tx) => {
    for (const row of due) {
      const keys = row.publicKey === null ? keysOf(row.hash) : { publicKey: row.publicKey };
      const sealedPassword = password === undefined ? null : sealBox(keys.publicKey, password);
      await rows.updateAppPassword(tx.sql, row.id, { ...keys, sealedPassword, paused: 0 });
    }
    tx.announce(APP_PASSWORD_TOPIC, '');
  });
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
    async create(identity, { label, mfa = false, expiresAt, scopes = DEFAULT_SCOPES, readOnly = false }) {
      const { user, storePassword } = identity;
      refuseAppPassword(identity, 'make another one');
      if (mfa && !identity.mfa) throw secondFactorRequired('make an app password that opens MFA shares');
      const password = `ocmapp_${randomSecret(32)}`;
      const keys = keysOf(masterKey.hash(password));
      const row = {
        id: randomSecret(12),
        ...keys,
        sealedPassword: storePassword === undefined ? null : sealBox(keys.publicKey, storePassword),
        user,
        label: checkLabel(label),
        mfa: Number(mfa),
        scopes: SCOPES.filter((scope) => scopes.includes(scope)).join(' '),
        readOnly: Number(readOnly),
        paused: 0,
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
      audit('app-password.created', { user, id: row.id, mfa, scopes, readOnly, via: identity.via });
      return { ...describe(row), password };
    },

    list: async (user) => (await rows.liveAppPasswords(db.sql, user)).map(describe),

    async revoke(user, id) {
      await db.transaction(async (tx) => {
        const row = await rows.takeAppPassword(tx.sql, user, id);
        if (!row) throw new SidecarError(404, 'no_such_app_password', 'There is no such app password.');
        tx.announce(APP_PASSWORD_TOPIC, '');
      });
      audit('app-password.revoked', { user, id });
    },
  };
}
