import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import { createAppPasswordCheck } from './app-password-check.ts';
import type { UsersContext } from './context.ts';
import { CHALLENGE, type Credentials, isAppPassword, readCredentials } from './credentials.ts';
import type { Passwords } from './passwords.ts';
import { requireScope } from './scopes.ts';
import type { Identity, Users } from './types.ts';

export function createAuthenticate(context: UsersContext, passwords: Passwords): Users['authenticate'] {
  const { settings, accounts } = context;
  const checkAppPassword = createAppPasswordCheck(context, passwords);

  function unauthorised(code: string, message: string): SidecarError {
    const hint = settings.current.signIn.passwords
      ? 'Give your user name, with your store password or an app password.'
      : 'Give your user name with an app password, from the settings at /ocm/ui/.';
    return new SidecarError(401, code, message, { hint, headers: CHALLENGE });
  }

  async function identify(credentials: Credentials, note: RequestNote): Promise<Identity | undefined> {
    if (credentials.scheme === 'bearer') return checkAppPassword(credentials.password, undefined, note);
    const { user, password } = credentials;
    if (isAppPassword(password)) return checkAppPassword(password, user, note);
    const right = settings.current.signIn.passwords && (await passwords.check(user, password, note, { fresh: false }));
    return right ? { ...(await accounts.identify(user, 'password', false)), storePassword: password } : undefined;
  }

  return async (authorization, note, scope, method) => {
    const credentials = readCredentials(authorization);
    if (!credentials) throw unauthorised('not_signed_in', 'This needs a sign-in.');
    const identity = await identify(credentials, note);
    if (!identity) throw unauthorised('wrong_password', 'The user name or the password is wrong.');
    note.user = identity.user;
    requireScope(identity, scope, method);

    // The API and `/ocm/files/` can do what the pages can, so a bare password there would bypass the second factor.
    if (scope !== 'received' && identity.via === 'password' && (await accounts.find(identity.user))?.hasTotp) {
      throw new SidecarError(403, 'app_password_required', 'With a second factor, your password alone is not enough.', {
        hint: 'Sign in at /ocm/ui/, and make an app password in the settings.',
      });
    }
    return identity;
  };
}
