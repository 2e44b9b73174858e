import type { Account } from '../db/users/accounts.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Identity } from './types.ts';

/** Whatever an app password made would outlive its revocation, or its short life. */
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

/** Guards whatever could stand in for a factor that exists, here or at the identity provider. */
export function requireExistingFactor(identity: Identity, account: Account | undefined, action: string): void {
  refuseAppPassword(identity, action);
  const hasFactor = account !== undefined && (account.hasTotp || account.providerMfa === 1);
  if (hasFactor && !identity.mfa && identity.via !== 'operator') throw secondFactorRequired(action);
}
