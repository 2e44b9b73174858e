import { z } from 'zod';
import { isUserName, USER_NAME_RULE } from '../user-name.ts';
import { flag, httpUrl, seconds, secret } from '../values.ts';

const DAY = 86_400;

const userName = z.string().refine(isUserName, USER_NAME_RULE);
const words = z.array(z.string().min(1));

const user = z.strictObject({
  name: z.string().min(1).optional().describe('The name that peers see.'),
  email: z.string().min(1).optional().describe('For invites and for mail about new shares.'),
  groups: words.default([]).describe('Groups for which the user receives shares.'),
  password: secret('The login, with `store.directory` or `store.open` only.').optional(),
  readOnly: flag(false, 'As `store.readOnly`, for this user.'),
});

const signIn = z.strictObject({
  passwords: flag(true, "Accept the store's own passwords. Pass-through is not affected."),
  header: z
    .string()
    .regex(/^[A-Za-z0-9_-]+$/, 'must be the name of a header, such as Remote-User')
    .optional()
    .describe(
      'A header in which a front proxy names the user of the pages. It is believed only from `trustedProxies`.',
    ),
  cacheSeconds: seconds(
    60,
    'How long a password that the store has accepted is not checked again, also for sessions and app passwords.',
    3600,
  ),
  lifetimeSeconds: seconds(DAY / 2, 'How long a sign-in to the web pages lasts.', 30 * DAY),
  mfaAppPasswordSeconds: seconds(3600, 'How long an app password that opens MFA shares lasts.', DAY),
  absenceSeconds: seconds(
    90 * DAY,
    'App passwords pause once the store or the provider has not signed their owner in for this long.',
    3650 * DAY,
  ),
});

/**
 * Requires TLS except on loopback. Without it, anyone who can alter the provider's traffic could sign in as any user.
 */
function isSecureOrLocal(text: string): boolean {
  const url = URL.parse(text);
  return url?.protocol !== 'http:' || /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
}

const oidc = z.strictObject({
  issuer: httpUrl("The provider's issuer URL.").refine(isSecureOrLocal, 'must be https, unless it is on loopback'),
  clientId: z.string().min(1).describe('Register it with the redirect URI `<publicUrl>/ocm/ui/oidc/callback`.'),
  clientSecret: secret('Leave it out for a public client.').optional(),
  label: z.string().min(1).default('single sign-on').describe("The provider's name on the sign-in page."),
  scopes: words.default(['openid', 'profile', 'email']).describe('The scopes to ask for.'),
  userClaim: z.string().min(1).describe("The claim that holds the store's user name. Users must be unable to edit it."),
  groupsClaim: z.string().min(1).optional().describe("The claim that lists the user's groups. `a.b` looks inside `a`."),
  groupsLifetimeSeconds: seconds(30 * DAY, "How long the claim's groups count after the user's last sign-in."),
  mfa: z
    .strictObject({
      amr: words.default(['mfa']).describe('A sign-in has MFA if its `amr` holds one of these.'),
      acr: words.default([]).describe('It also has if its `acr` is one of these. A step-up asks for them.'),
    })
    .prefault({}),
});

export const userKeys = {
  users: z
    .record(userName, user.prefault({}))
    .default({})
    .describe('Optional: anyone whom the store accepts may sign in.'),
  admins: z.array(userName).default([]).describe("Users who see the operator's pages and the whole API."),
  signIn: signIn.prefault({}),
  oidc: oidc.optional().describe('Sign in through an OpenID Connect provider.'),
  invites: z.strictObject({ lifetimeSeconds: seconds(7 * DAY, 'How long an invite can be accepted.') }).prefault({}),
};
