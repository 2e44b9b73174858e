import { withdrawMfaFromJobs } from '../db/copies/jobs.ts';
import type { Transaction } from '../db/database.ts';
import { findAccount, updateAccount } from '../db/users/accounts.ts';
import * as rows from '../db/users/authenticators.ts';
import { withdrawMfa } from '../db/users/sign-ins.ts';
import type { AuthenticatorRow } from '../db/users/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import { APP_PASSWORD_TOPIC } from './app-passwords.ts';
import { type Codes, enabledAuthenticator } from './codes.ts';
import type { UsersContext } from './context.ts';
import type { SignInSteps } from './sign-ins.ts';
import { refuseAppPassword, requireExistingFactor } from './strength.ts';
import type { Identity, Totp } from './types.ts';

const ENROLMENT_MS = 15 * 60_000;
const ENROL = 'set up an authenticator app';

/** Only the session that began an enrolment sees its secret. Otherwise a thief of the password could read it too. */
function isEnrolling(identity: Identity, row?: AuthenticatorRow): row is AuthenticatorRow {
  return row?.enabled === 0 && row.startedBy === (identity.signInId ?? '') && row.createdAt + ENROLMENT_MS > Date.now();
}

async function endMfa(tx: Transaction, user: string, keepSignIn?: string): Promise<void> {
  await withdrawMfa(tx.sql, user, keepSignIn);
  await withdrawMfaFromJobs(tx.sql, user);
  tx.announce(APP_PASSWORD_TOPIC, '');
}

export function createTotp(context: UsersContext, codes: Codes, steps: SignInSteps): Totp {
  const { settings, db, masterKey, audit, accounts } = context;

  return {
    async status(user) {
      const enabled = (await rows.findAuthenticator(db.sql, user))?.enabled === 1;
      return { enabled, recoveryCodesLeft: await rows.countRecoveryCodes(db.sql, user) };
    },

    async begin(identity) {
      const { user, signInId } = identity;
      if (identity.via === 'operator') {
        throw new SidecarError(403, 'sign_in_required', `Only the user can ${ENROL}.`, {
          hint: 'They do it in the settings at /ocm/ui/.',
        });
      }
      const { Secret, TOTP } = await import('otpauth');
      const secret = await accounts.change(user, async ({ sql }) => {
        requireExistingFactor(identity, await findAccount(sql, user), ENROL);
        const row = await rows.findAuthenticator(sql, user);
        if (row?.enabled === 1) {
          throw new SidecarError(409, 'authenticator_exists', 'You have an authenticator app already.', {
            hint: 'Turn it off first, with one of its codes or a recovery code.',
          });
        }
        if (signInId !== undefined && isEnrolling(identity, row)) return masterKey.open(row.sealedSecret);
        const fresh = new Secret({ size: 20 }).base32;
        await rows.deleteAuthenticator(sql, user);
        await rows.insertAuthenticator(sql, {
          user,
          sealedSecret: masterKey.seal(fresh),
          enabled: 0,
          startedBy: signInId ?? '',
          lastCounter: 0,
          failures: 0,
          blockedUntil: 0,
          createdAt: Date.now(),
        });
        return fresh;
      });
      // A colon separates the issuer from the account in the URI, so the port is left out.
      const issuer = new URL(settings.current.publicUrl).hostname.replaceAll(':', '-');
      return { secret, uri: new TOTP({ issuer, label: user, secret }).toString() };
    },

    async confirm(identity, code, note, oldToken) {
      const { user, signInId } = identity;
      requireExistingFactor(identity, await accounts.find(user), ENROL);
      const eligible = (row?: AuthenticatorRow): AuthenticatorRow => {
        if (identity.via !== 'operator' && isEnrolling(identity, row)) return row;
        throw new SidecarError(409, 'enrolment_lapsed', 'That set-up has lapsed, or another has taken its place.', {
          hint: 'Start again, and scan the new code.',
        });
      };
      const { recoveryCodes, token } = await codes.spend({ user, code, note, eligible }, async (tx) => {
        await rows.updateAuthenticator(tx.sql, user, { enabled: 1 });
        await endMfa(tx, user, signInId);
        const token = oldToken === undefined ? undefined : await steps.strengthen(tx, oldToken);
        return { recoveryCodes: await codes.issueRecoveryCodes(tx, user), token };
      });
      audit('totp.enabled', { user, client: note.client });
      return { recoveryCodes, signIn: token === undefined ? undefined : await steps.opened(token, note) };
    },

    async renewRecoveryCodes(identity, code, note) {
      const { user } = identity;
      refuseAppPassword(identity, 'renew recovery codes');
      const request = { user, code, note, eligible: enabledAuthenticator };
      const recoveryCodes = await codes.spend(request, (tx) => codes.issueRecoveryCodes(tx, user));
      audit('recovery-codes.renewed', { user, client: note.client });
      return recoveryCodes;
    },

    async disable(identity, code, note) {
      const { user } = identity;
      refuseAppPassword(identity, 'turn off an authenticator app');
      await codes.spend({ user, code, note, eligible: enabledAuthenticator }, async (tx) => {
        await rows.deleteAuthenticator(tx.sql, user);
        await endMfa(tx, user, identity.signInId);
      });
      audit('totp.disabled', { user, client: note.client });
    },

    async reset(user) {
      await accounts.change(user, async (tx) => {
        await rows.deleteAuthenticator(tx.sql, user);
        await updateAccount(tx.sql, user, { providerMfa: 0 });
        await endMfa(tx, user);
      });
      audit('totp.reset', { user });
    },
  };
}
