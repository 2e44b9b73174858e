import type { Config } from '../../config/schema.ts';
import { isUserName } from '../../config/user-name.ts';
import { SidecarError } from '../../lib/errors.ts';
import { oneLine } from '../label.ts';

export type OidcSettings = NonNullable<Config['oidc']>;
export type Claims = Readonly<Record<string, unknown>>;

const MAX_CLAIMED_GROUPS = 1000;

/** The user whom the identity provider has signed in. */
export interface Person {
  readonly issuer: string;
  readonly subject: string;
  readonly user: string;
  readonly name: string | null;
  readonly email: string | null;
  readonly groups: readonly string[];
  readonly mfa: boolean;
}

/** Reads a claim. A claim's name may contain dots, as URLs do, so the whole name is tried before a nested path. */
export function claimAt(claims: Claims, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];
  const step = (value: unknown, key: string): unknown =>
    typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? (value as Claims)[key] : undefined;
  return name.split('.').reduce(step, claims);
}

/** Providers send a list of one as a bare string. */
function strings(value: unknown): string[] {
  return [value].flat().filter((item) => typeof item === 'string');
}

function text(value: unknown): string | null {
  return (typeof value === 'string' && oneLine(value)) || null;
}

/** Reads the user's claims. MFA is taken only from the ID token, and `userInfo` supplies only claims that it lacks. */
export function readPerson(
  oidc: OidcSettings,
  idToken: Claims & { iss: string; sub: string },
  userInfo: Claims,
): Person {
  const claims = { ...userInfo, ...idToken };
  const user = claimAt(claims, oidc.userClaim);
  if (typeof user !== 'string' || !isUserName(user)) {
    throw new SidecarError(
      403,
      'bad_user_claim',
      `The provider's "${oidc.userClaim}" claim holds no usable user name.`,
      {
        hint: 'The operator must check `oidc.userClaim` and `oidc.scopes`.',
      },
    );
  }
  const unverified = String(claims.email_verified) === 'false';
  if (unverified && oidc.userClaim === 'email') {
    throw new SidecarError(403, 'email_unverified', 'The provider has not verified your e-mail address.', {
      hint: 'Verify it there, and sign in again.',
    });
  }
  const claimed = oidc.groupsClaim === undefined ? [] : strings(claimAt(claims, oidc.groupsClaim));
  const groups = [...new Set(claimed)].filter((group) => group === text(group)).slice(0, MAX_CLAIMED_GROUPS);
  const mfa =
    strings(idToken.amr).some((method) => oidc.mfa.amr.includes(method)) ||
    strings(idToken.acr).some((level) => oidc.mfa.acr.includes(level));
  const email = unverified ? null : text(claims.email);
  return { issuer: idToken.iss, subject: idToken.sub, user, name: text(claims.name), email, groups, mfa };
}
