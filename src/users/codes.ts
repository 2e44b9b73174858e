import { randomInt } from 'node:crypto';
import type { Transaction } from '../db/database.ts';
import * as rows from '../db/users/authenticators.ts';
import type { AuthenticatorRow } from '../db/users/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { UsersContext } from './context.ts';
import { tooManyAttempts } from './throttle.ts';

const RECOVERY_CODES = 10;
/** After this many wrong codes in a row, each further one starts a wait, which doubles up to `LONGEST_WAIT_MS`. */
export const MAX_WRONG_CODES = 5;
const FIRST_WAIT_MS = 30_000;
const LONGEST_WAIT_MS = 6 * 3_600_000;
/** Leaves out characters that are easily misread on paper. A code of sixteen has 79 bits. */
const RECOVERY_ALPHABET = 'abcdefghjkmnpqrstuvwxyz23456789';

export interface Codes {
  /**
   * Uses up an authenticator code or a recovery code, and runs `work` in the same transaction. `eligible` is given the
   * user's authenticator, and throws if that is not in the state that the caller needs.
   */
  spend<Result>(
    request: { user: string; code: string; note: RequestNote; eligible(row?: AuthenticatorRow): AuthenticatorRow },
    work: (tx: Transaction) => Promise<Result>,
  ): Promise<Result>;
  issueRecoveryCodes(tx: Transaction, user: string): Promise<string[]>;
}

export function enabledAuthenticator(row?: AuthenticatorRow): AuthenticatorRow {
  if (row?.enabled === 1) return row;
  throw new SidecarError(409, 'no_authenticator', 'No authenticator app is set up for this user.');
}

function bare(code: string): string {
  return code.replace(/[\s-]/g, '').toLowerCase();
}

function randomRecoveryCode(): string {
  const group = (): string =>
    Array.from({ length: 4 }, () => RECOVERY_ALPHABET[randomInt(RECOVERY_ALPHABET.length)]).join('');
  return Array.from({ length: 4 }, group).join('-');
}

export function createCodes({ masterKey, jobs, audit, accounts }: UsersContext): Codes {
  const hashOf = (user: string, code: string): string => masterKey.hash(`recovery ${user}:${bare(code)}`);

  /**
   * Returns the time step of a valid code. It must be the current step or a neighbour, and later than the last one
   * used.
   */
  async function counterOf(row: AuthenticatorRow, token: string): Promise<number | undefined> {
    if (!/^\d{6}$/.test(token)) return undefined;
    const { Secret, TOTP } = await import('otpauth');
    const timestamp = Date.now();
    const secret = Secret.fromBase32(masterKey.open(row.sealedSecret));
    const delta = TOTP.validate({ token, secret, timestamp, window: 1 });
    const counter = delta === null ? 0 : TOTP.counter({ timestamp }) + delta;
    return counter > row.lastCounter ? counter : undefined;
  }

  /**
   * Checks a code. Failures are counted for each user, because six digits can be guessed from many addresses. Only
   * someone who has the password can cause a lockout, and a recovery code, which cannot be guessed, still works during
   * one.
   */
  async function judge(
    tx: Transaction,
    row: AuthenticatorRow,
    code: string,
  ): Promise<SidecarError | 'totp' | 'recovery'> {
    const { user } = row;
    const recovered = await rows.takeRecoveryCode(tx.sql, user, hashOf(user, code));
    const now = jobs.clock.now();
    if (!recovered && row.blockedUntil > now) return tooManyAttempts(row.blockedUntil - now);
    const lastCounter = recovered ? row.lastCounter : await counterOf(row, bare(code));
    if (lastCounter !== undefined) {
      await rows.updateAuthenticator(tx.sql, user, { lastCounter, failures: 0, blockedUntil: 0 });
      return recovered ? 'recovery' : 'totp';
    }
    const failures = row.failures + 1;
    const wait = Math.min(FIRST_WAIT_MS * 2 ** (failures - MAX_WRONG_CODES), LONGEST_WAIT_MS);
    const blockedUntil = failures < MAX_WRONG_CODES ? 0 : now + wait;
    await rows.updateAuthenticator(tx.sql, user, { failures, blockedUntil });
    return new SidecarError(403, 'wrong_code', 'That code is wrong, or has been used already.', {
      field: 'code',
      hint: "Wait for the app's next code, and check that the device's clock is right.",
    });
  }

  return {
    async spend({ user, code, note, eligible }, work) {
      // Return a refusal instead of throwing it, so that the transaction commits the failure count.
      const outcome = await accounts.change(user, async (tx) => {
        const verdict = await judge(tx, eligible(await rows.findAuthenticator(tx.sql, user)), code);
        return verdict instanceof SidecarError ? verdict : { verdict, result: await work(tx) };
      });
      if (outcome instanceof SidecarError) {
        audit('sign-in.refused', { method: 'code', user, client: note.client, reason: outcome.code });
        throw outcome;
      }
      if (outcome.verdict === 'recovery') audit('recovery-code.used', { user, client: note.client });
      return outcome.result;
    },

    async issueRecoveryCodes(tx, user) {
      const codes = Array.from({ length: RECOVERY_CODES }, randomRecoveryCode);
      await rows.replaceRecoveryCodes(
        tx.sql,
        user,
        codes.map((code) => hashOf(user, code)),
      );
      return codes;
    },
  };
}
