import { randomSecret } from '../crypto/secret.ts';
import type { Transaction } from '../db/database.ts';
import { findAuthenticator } from '../db/users/authenticators.ts';
import * as rows from '../db/users/sign-ins.ts';
import type { SignInRow } from '../db/users/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import { type Codes, enabledAuthenticator } from './codes.ts';
import type { UsersContext } from './context.ts';
import type { Passwords } from './passwords.ts';
import type { SignIn, SignIns } from './types.ts';

export const MAX_SIGN_INS = 50;
export const SECOND_STEP_MS = 10 * 60_000;

/** The steps that the other ways of signing in share. */
export interface SignInSteps {
  idOf(token: string): string;
  /** Gives the new token. */
  open(tx: Transaction, user: string, method: SignIn['method'], mfa: boolean): Promise<string>;
  /** Replaces a sign-in with one that has MFA. The token changes, so a copy of the old one gains nothing. */
  strengthen(tx: Transaction, id: string): Promise<string>;
  /** Reads back a sign-in that has just been committed, and records it. */
  opened(token: string, note: RequestNote): Promise<SignIn>;
}

function signedOut(): SidecarError {
  return new SidecarError(401, 'signed_out', 'That sign-in has ended.', { hint: 'Sign in again.' });
}

export function createSignIns(
  { settings, db, masterKey, audit, accounts }: UsersContext,
  passwords: Passwords,
  codes: Codes,
): { signIns: SignIns; steps: SignInSteps } {
  const idOf = (token: string): string => masterKey.hash(`sign-in ${token}`);

  function isOffered(method: SignInRow['method']): boolean {
    return method === 'oidc' ? settings.current.oidc !== undefined : settings.current.signIn.passwords;
  }

  async function find(token: string | undefined): Promise<SignIn | undefined> {
    if (!token) return undefined;
    const row = await rows.findSignIn(db.sql, idOf(token));
    const account = row && isOffered(row.method) ? await accounts.find(row.user) : undefined;
    if (!row || !account) return undefined;
    const { user, method, expiresAt } = row;
    const base = { token, csrfToken: masterKey.hash(`csrf ${token}`), expiresAt, user, method };
    if (account.hasTotp && row.mfa === 0) return { ...base, state: 'needs-code' };
    const identity = await accounts.identify(user, 'sign-in', row.mfa === 1);
    return { ...base, state: 'signed-in', identity: { ...identity, signInId: row.id } };
  }

  const steps: SignInSteps = {
    idOf,

    async open(tx, user, method, mfa) {
      const token = randomSecret();
      const needsCode = !mfa && (await findAuthenticator(tx.sql, user))?.enabled === 1;
      const createdAt = Date.now();
      const expiresAt = createdAt + (needsCode ? SECOND_STEP_MS : settings.current.signIn.lifetimeSeconds * 1000);
      const row = { id: idOf(token), user, method, mfa: Number(mfa), createdAt, expiresAt };
      await rows.insertSignIn(tx.sql, row, MAX_SIGN_INS);
      return token;
    },

    async strengthen(tx, id) {
      const row = await rows.takeSignIn(tx.sql, id);
      if (!row) throw signedOut();
      return steps.open(tx, row.user, row.method, true);
    },

    async opened(token, note) {
      const signIn = await find(token);
      if (!signIn) throw signedOut();
      const { user, method } = signIn;
      note.user = user;
      if (signIn.state === 'needs-code') audit('sign-in.needs-code', { user, method, client: note.client });
      else audit('sign-in.opened', { user, method, mfa: signIn.identity.mfa, client: note.client });
      return signIn;
    },
  };

  const signIns: SignIns = {
    find,

    async withPassword(user, password, note) {
      if (!(await passwords.check(user, password, note, { fresh: true }))) {
        throw new SidecarError(401, 'wrong_password', 'The user name or the password is wrong.');
      }
      return steps.opened(await accounts.change(user, (tx) => steps.open(tx, user, 'password', false)), note);
    },

    async withCode(token, code, note) {
      const signIn = await find(token);
      if (!signIn) throw signedOut();
      const request = { user: signIn.user, code, note, eligible: enabledAuthenticator };
      return steps.opened(await codes.spend(request, (tx) => steps.strengthen(tx, idOf(token))), note);
    },

    async end(token, note) {
      const row = await rows.takeSignIn(db.sql, idOf(token));
      if (row) audit('sign-in.ended', { user: row.user, client: note.client });
    },
  };

  return { signIns, steps };
}
