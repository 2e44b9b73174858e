import { SidecarError } from '../lib/errors.ts';
import type { Passwords } from './passwords.ts';
import type { SignIn, Users } from './types.ts';

/** How long a new sign-in at the identity provider counts as proof that the user is still at the keyboard. */
const CONFIRMED_MS = 10 * 60_000;

/** What the user must do before this session may add a credential. */
export function proofNeeded({ method, confirmedAt = 0 }: SignIn): 'password' | 'provider' | 'impossible' | undefined {
  if (method === 'password') return 'password';
  if (method === 'admin-code') return 'impossible';
  // A front proxy authenticates every request itself, so a stolen cookie alone is useless there.
  return method === 'header' || Date.now() - confirmedAt < CONFIRMED_MS ? undefined : 'provider';
}

/**
 * Makes the user prove who they are again. A new credential outlives the session, so a cookie alone must not add one.
 */
export function createConfirm(passwords: Passwords): Users['confirm'] {
  return async (signIn, password, note) => {
    const { identity } = signIn;
    const proof = proofNeeded(signIn);
    if (proof === undefined) return identity;
    if (proof === 'impossible') {
      throw new SidecarError(403, 'sign_in_required', 'You cannot add this after signing in with an admin code.', {
        hint: 'Sign out, and sign in the usual way.',
      });
    }
    if (proof === 'provider') throw new SidecarError(403, 'confirmation_required', 'Confirm that it is you first.');
    if (!password) {
      throw new SidecarError(403, 'confirmation_required', 'Give your password to confirm that it is you.');
    }
    if (await passwords.check(identity.user, password, note, { fresh: true })) {
      return { ...identity, storePassword: password };
    }
    throw new SidecarError(403, 'wrong_password', 'That is not your password.', { field: 'password' });
  };
}
