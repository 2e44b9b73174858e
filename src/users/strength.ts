import type { Account } from '../db/users/accounts.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Identity } from './types.ts';

/** An app password may add no credential, since that would still work after the app password is revoked. */
export function refuseAppPassword(identity: Identity, action: string): void {
  if (identity.via !== 'app-password') return;
  throw new SidecarError(403, 'sign_in_required', `An app password cannot ${action}.`, {
    hint: 'Sign in at /ocm/ui/ and use the settings page.',
  });
}

export function secondFactorRequired(action: string): SidecarError {
  return new SidecarError(403, 'mfa_required', `You need your second factor to ${action}.`, {
    hint: 'Sign in at /ocm/ui/ with it, and try again.',
  });
}

/** A user who has a second factor must use it to add a credential, since that credential could otherwise bypass it. */
export function requireExistingFactor(identity: Identity, account: Account | undefined, action: string): void {
  refuseAppPassword(identity, action);
  const hasFactor = account !== undefined && (account.hasTotp || account.providerMfa === 1);
  if (hasFactor && !identity.mfa && identity.via !== 'operator') throw secondFactorRequired(action);
}
