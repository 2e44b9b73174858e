import { openBox, publicKeyOf, sealBox } from '../crypto/sealed-box.ts';
import { randomSecret } from '../crypto/secret.ts';
import type { Transaction } from '../db/database.ts';
import { updateAccount } from '../db/users/accounts.ts';
import { deleteAppPasswords } from '../db/users/app-passwords.ts';
import { findAuthenticator } from '../db/users/authenticators.ts';
import * as rows from '../db/users/sign-ins.ts';
import type { SignInRow } from '../db/users/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import { issueAdminCode, spendAdminCode } from './admin-codes.ts';
import { APP_PASSWORD_TOPIC, renewAppPasswords } from './app-passwords.ts';
import { type Codes, enabledAuthenticator } from './codes.ts';
import type { UsersContext } from './context.ts';
import { isAdminCode } from './credentials.ts';
import { oneLine } from './label.ts';
import type { Passwords } from './passwords.ts';
import type { SignIn, SignIns } from './types.ts';

export const MAX_SIGN_INS = 50;
const SECOND_STEP_MS = 10 * 60_000;
/** `lastUsedAt` is updated only this often, so that most pages need no database write. */
const USE_PRECISION_MS = 5 * 60_000;

interface Opening {
  readonly mfa?: boolean;
  /** The store password that the session depends on. */
  readonly password?: string;
  /** The identity provider has just made the user sign in anew. */
  readonly confirmed?: boolean;
}

/** The steps that the other ways of signing in share. */
export interface SignInSteps {
  idOf(token: string): string;
  /** Creates a sign-in, and returns its token. */
  open(tx: Transaction, user: string, method: SignIn['method'], opening: Opening): Promise<string>;
  /** Replaces a sign-in with one that has MFA. The token changes, so a copy of the old one gains nothing. */
  strengthen(tx: Transaction, token: string): Promise<string>;
  /** Reads back a sign-in that has just been committed, and writes it to the audit log. */
  opened(token: string, note: RequestNote): Promise<SignIn>;
}

function signedOut(): SidecarError {
  return new SidecarError(401, 'signed_out', 'That sign-in has ended.', { hint: 'Sign in again.' });
}

export function createSignIns(
  context: UsersContext,
  passwords: Passwords,
  codes: Codes,
): { signIns: SignIns; steps: SignInSteps } {
  const { settings, db, masterKey, audit, accounts } = context;
  const idOf = (token: string): string => masterKey.hash(`sign-in ${token}`);
  const secretOf = (token: string): string => masterKey.hash(`sign-in key ${token}`);

  function isOffered(method: SignInRow['method'], user: string): method is SignIn['method'] {
    const { oidc, signIn, admins } = settings.current;
    if (method === 'oidc') return oidc !== undefined;
    if (method === 'header') return signIn.header !== undefined;
    if (method === 'admin-code') return admins.includes(user);
    return method === 'password' && signIn.passwords;
  }

  const find: SignIns['find'] = async (token, seen) => {
    const row = token ? await rows.findSignIn(db.sql, idOf(token)) : undefined;
    if (!token || !row) return undefined;
    const { id, user, method, expiresAt, sealedPassword } = row;
    const account = await accounts.find(user);
    if (!account || !isOffered(method, user)) return undefined;
    if (sealedPassword !== null && !(await passwords.recheck(user, sealedPassword, secretOf(token)))) {
      if (await rows.takeSignIn(db.sql, id)) audit('sign-in.ended', { user, reason: 'password_refused' });
      return undefined;
    }
    if (seen && Date.now() - (row.lastUsedAt ?? 0) > USE_PRECISION_MS) await rows.touchSignIn(db.sql, id, seen);
    const csrfToken = masterKey.hash(`csrf ${token}`);
    const base = { token, csrfToken, expiresAt, user, method, confirmedAt: row.confirmedAt ?? undefined };
    if (account.hasTotp && row.mfa === 0) return { ...base, state: 'needs-code' };
    const identity = await accounts.identify(user, 'sign-in', row.mfa === 1);
    return { ...base, state: 'signed-in', identity: { ...identity, signInId: id } };
  };

  const steps: SignInSteps = {
    idOf,

    async open(tx, user, method, { mfa = false, password, confirmed }) {
      const token = randomSecret();
      const needsCode = !mfa && (await findAuthenticator(tx.sql, user))?.enabled === 1;
      const createdAt = Date.now();
      const expiresAt = createdAt + (needsCode ? SECOND_STEP_MS : settings.current.signIn.lifetimeSeconds * 1000);
      const sealedPassword = password === undefined ? null : sealBox(publicKeyOf(secretOf(token)), password);
      const row = { id: idOf(token), user, method, mfa: Number(mfa), createdAt, expiresAt, sealedPassword };
      await rows.insertSignIn(tx.sql, { ...row, confirmedAt: confirmed ? createdAt : null }, MAX_SIGN_INS);
      return token;
    },

    async strengthen(tx, token) {
      const row = await rows.takeSignIn(tx.sql, idOf(token));
      if (!row || !isOffered(row.method, row.user)) throw signedOut();
      const password = row.sealedPassword === null ? undefined : openBox(secretOf(token), row.sealedPassword);
      return steps.open(tx, row.user, row.method, { mfa: true, password });
    },

    async opened(token, note) {
      const signIn = await find(token);
      if (!signIn) throw signedOut();
      const { user, method } = signIn;
      note.user = user;
      if (method === 'oidc' || method === 'header') await renewAppPasswords(context, user, undefined, { all: false });
      if (signIn.state === 'needs-code') audit('sign-in.needs-code', { user, method, client: note.client });
      else audit('sign-in.opened', { user, method, mfa: signIn.identity.mfa, client: note.client });
      return signIn;
    },
  };

  const signIns: SignIns = {
    find,
    issueAdminCode: (user) => issueAdminCode(context, user),

    async withPassword(user, password, note) {
      if (isAdminCode(password)) {
        await spendAdminCode(context, user, password, note);
        return steps.opened(await accounts.change(user, (tx) => steps.open(tx, user, 'admin-code', {})), note);
      }
      if (!(await passwords.check(user, password, note, { fresh: true }))) {
        throw new SidecarError(401, 'wrong_password', 'The user name or the password is wrong.');
      }
      return steps.opened(await accounts.change(user, (tx) => steps.open(tx, user, 'password', { password })), note);
    },

    async withHeader(user, note) {
      if (!accounts.admits(user)) {
        audit('sign-in.refused', { method: 'header', client: note.client, reason: 'user_not_admitted' });
        throw new SidecarError(403, 'user_not_admitted', `"${oneLine(user)}" may not sign in to this server.`);
      }
      const token = await accounts.change(user, async (tx) => {
        await accounts.register(tx, user);
        await updateAccount(tx.sql, user, { vouchedAt: Date.now() });
        return steps.open(tx, user, 'header', {});
      });
      return steps.opened(token, note);
    },

    async withCode(token, code, note) {
      const signIn = await find(token);
      if (!signIn) throw signedOut();
      const request = { user: signIn.user, code, note, eligible: enabledAuthenticator };
      return steps.opened(await codes.spend(request, (tx) => steps.strengthen(tx, token)), note);
    },

    async list(user) {
      const live = (await rows.liveSignIns(db.sql, user)).filter(({ method }) => isOffered(method, user));
      return live.map(({ id, createdAt, lastUsedAt, client, browser }) => ({
        id,
        createdAt,
        lastUsedAt: lastUsedAt ?? createdAt,
        client: client ?? undefined,
        browser: browser ?? undefined,
      }));
    },

    async end(user, id, { client }) {
      if (await rows.deleteSignIns(db.sql, user, id)) audit('sign-in.ended', { user, client });
    },

    async endAll(user, { appPasswords = false } = {}) {
      const ended = await db.transaction(async ({ sql, announce }) => {
        if (appPasswords) announce(APP_PASSWORD_TOPIC, '');
        const sessions = await rows.deleteSignIns(sql, user);
        return { sessions, appPasswords: appPasswords ? await deleteAppPasswords(sql, user) : 0 };
      });
      audit('sign-in.ended-everywhere', { user, ...ended });
      return ended;
    },
  };

  return { signIns, steps };
}
