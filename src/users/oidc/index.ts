import { randomSecret } from '../../crypto/secret.ts';
import type { Transaction } from '../../db/database.ts';
import { findAccount, nameOfSubject, replaceGroups, updateAccount } from '../../db/users/accounts.ts';
import { deleteAppPasswords } from '../../db/users/app-passwords.ts';
import { deleteSignIns, takeSignIn } from '../../db/users/sign-ins.ts';
import { SidecarError } from '../../lib/errors.ts';
import { operatorsFetch } from '../../peers/fetch.ts';
import { APP_PASSWORD_TOPIC } from '../app-passwords.ts';
import type { UsersContext } from '../context.ts';
import type { SignInSteps } from '../sign-ins.ts';
import type { Oidc } from '../types.ts';
import type { OidcSettings, Person } from './claims.ts';
import { type Checks, createProvider, type Provider } from './provider.ts';

export const ATTEMPT_MS = 15 * 60_000;
/** The page to return to is kept in a cookie, which holds 4 KiB. */
const MAX_RETURN_BYTES = 2000;
const PURPOSE = 'oidc ';

/** A sign-in that has begun. It is kept in a sealed cookie, so one that is never finished uses no storage here. */
interface Attempt extends Checks {
  readonly returnTo: string;
  readonly expiresAt: number;
  readonly replaces?: { readonly id: string; readonly user: string };
}

export function createOidc({ settings, masterKey, audit, accounts }: UsersContext, steps: SignInSteps): Oidc {
  const { oidc, publicUrl } = settings.current;
  const provider =
    oidc && createProvider(oidc, new URL('/ocm/ui/oidc/callback', publicUrl).href, operatorsFetch(settings));

  function configured(): { oidc: OidcSettings; provider: Provider } {
    if (oidc && provider) return { oidc, provider };
    throw new SidecarError(404, 'oidc_off', 'This server has no identity provider.');
  }

  function openAttempt(sealed: string | undefined): Attempt {
    try {
      const text = masterKey.open(sealed ?? '');
      const attempt = text.startsWith(PURPOSE) ? (JSON.parse(text.slice(PURPOSE.length)) as Attempt) : undefined;
      if (attempt && attempt.expiresAt > Date.now()) return attempt;
    } catch {
      // A cookie that cannot be decrypted is treated as missing.
    }
    throw new SidecarError(400, 'sign_in_lapsed', 'That sign-in took too long, or began in another browser.', {
      hint: 'Start again, with cookies allowed.',
    });
  }

  /** Ties a user name to one provider account, so that renaming an account there cannot take over another user. */
  async function bind(tx: Transaction, person: Person): Promise<void> {
    const { user, issuer, subject, name, email } = person;
    await tx.lock(`subject ${subject}`);
    const account = await findAccount(tx.sql, user);
    const boundName = await nameOfSubject(tx.sql, issuer, subject);
    if (boundName === undefined ? account?.subject : boundName !== user) {
      const message =
        boundName === undefined
          ? `The name "${user}" belongs to another account at the identity provider.`
          : `Your account is known here as "${boundName}", but the identity provider now calls it "${user}".`;
      throw new SidecarError(403, 'name_bound', message, { hint: 'The operator can release the name.' });
    }
    await accounts.register(tx, user);
    const providerMfa = person.mfa ? 1 : (account?.providerMfa ?? 0);
    await updateAccount(tx.sql, user, { issuer, subject, name, email, providerMfa, vouchedAt: Date.now() });
    await replaceGroups(tx.sql, user, person.groups, Date.now() + configured().oidc.groupsLifetimeSeconds * 1000);
  }

  function admit(person: Person, { replaces, stepUp }: Attempt): void {
    if (!accounts.admits(person.user)) {
      throw new SidecarError(403, 'user_not_admitted', `"${person.user}" may not sign in to this server.`, {
        hint: 'The operator can list the name under `users`.',
      });
    }
    if (replaces && replaces.user !== person.user) {
      throw new SidecarError(
        403,
        'other_user',
        `You are signed in here as "${replaces.user}", but not at the provider.`,
        {
          hint: 'Use the same account, or sign out here first.',
        },
      );
    }
    if (stepUp && !person.mfa) {
      throw new SidecarError(403, 'no_second_factor', 'The identity provider did not confirm a second factor.', {
        hint: 'Set one up there, or add an authenticator app in the settings here.',
      });
    }
  }

  return {
    async begin({ returnTo, stepUp, confirm }) {
      const current = stepUp ?? confirm;
      const attempt: Attempt = {
        state: randomSecret(),
        nonce: randomSecret(),
        verifier: randomSecret(),
        anew: current !== undefined,
        stepUp: stepUp !== undefined,
        returnTo: Buffer.byteLength(JSON.stringify(returnTo)) > MAX_RETURN_BYTES ? '/ocm/ui/' : returnTo,
        expiresAt: Date.now() + ATTEMPT_MS,
        replaces: current && { id: steps.idOf(current.token), user: current.user },
      };
      const url = await configured().provider.authorisationUrl(attempt);
      return { url, attempt: masterKey.seal(PURPOSE + JSON.stringify(attempt)) };
    },

    async finish(query, sealed, note) {
      const { provider } = configured();
      const attempt = openAttempt(sealed);
      let user: string | undefined;
      try {
        const person = await provider.redeem(query, attempt);
        user = person.user;
        admit(person, attempt);
        const token = await accounts.change(user, async (tx) => {
          await bind(tx, person);
          const replaced = attempt.replaces && (await takeSignIn(tx.sql, attempt.replaces.id));
          const mfa = person.mfa || replaced?.mfa === 1;
          return steps.open(tx, person.user, 'oidc', { mfa, confirmed: attempt.anew });
        });
        return { signIn: await steps.opened(token, note), returnTo: attempt.returnTo };
      } catch (error) {
        if (error instanceof SidecarError && error.status === 403) {
          audit('sign-in.refused', { method: 'oidc', user, client: note.client, reason: error.code });
        }
        throw error;
      }
    },

    async unbind(user) {
      await accounts.change(user, async (tx) => {
        if (!(await findAccount(tx.sql, user))?.subject) {
          throw new SidecarError(404, 'not_bound', `"${user}" is bound to no account at the identity provider.`);
        }
        await updateAccount(tx.sql, user, { issuer: null, subject: null, name: null, email: null, providerMfa: 0 });
        await replaceGroups(tx.sql, user, [], 0);
        await deleteSignIns(tx.sql, user);
        await deleteAppPasswords(tx.sql, user);
        tx.announce(APP_PASSWORD_TOPIC, '');
      });
      audit('oidc.unbound', { user });
    },
  };
}
