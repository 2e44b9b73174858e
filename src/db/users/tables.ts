/** Someone who has signed in, or has records here. */
export interface AccountRow {
  user: string;
  /** The name without case or Unicode differences. */
  folded: string;
  /** These four, and `providerMfa`, come from the identity provider. */
  name: string | null;
  email: string | null;
  issuer: string | null;
  subject: string | null;
  providerMfa: number;
  wantsMail: number;
  /** When the store or identity provider last signed them in. It is accurate to 1% of `signIn.absenceSeconds`. */
  vouchedAt: number | null;
  createdAt: number;
}

export interface ClaimedGroupRow {
  user: string;
  name: string;
  expiresAt: number;
}

export interface SignInRow {
  /** The hash of the cookie's token. */
  id: string;
  user: string;
  /** A row with `unused-code` is not a session, but an admin code that can be exchanged for one. */
  method: 'password' | 'oidc' | 'header' | 'admin-code' | 'unused-code';
  mfa: number;
  createdAt: number;
  expiresAt: number;
  /** The user's store password, encrypted so that only the cookie's token can decrypt it. */
  sealedPassword: string | null;
  /** When the identity provider made the user sign in anew. */
  confirmedAt: number | null;
  /** When it was last used, from which address, and with which browser. */
  lastUsedAt: number | null;
  client: string | null;
  browser: string | null;
}

export interface AppPasswordRow {
  id: string;
  /** The password's keyed hash. If the row has a `publicKey`, this is the `lookupHash` of that keyed hash. */
  hash: string;
  user: string;
  label: string;
  mfa: number;
  createdAt: number;
  expiresAt: number | null;
  lastUsedAt: number | null;
  /** Separated by spaces. */
  scopes: string;
  readOnly: number;
  /** The store has refused the owner's password that was kept in `sealedPassword`. */
  paused: number;
  publicKey: string | null;
  /** The owner's store password, sealed to `publicKey`. */
  sealedPassword: string | null;
}

export interface AlertRow {
  id: string;
  user: string;
  kind: string;
  subject: string;
  name: string;
  party: string | null;
  detail: string | null;
  dismissed: number;
  mailed: number;
  createdAt: number;
}

export interface AuthenticatorRow {
  user: string;
  sealedSecret: string;
  enabled: number;
  /** The sign-in that began the enrolment; empty for the API. */
  startedBy: string;
  /** The TOTP time step of the last accepted code, so that no code works twice. */
  lastCounter: number;
  failures: number;
  blockedUntil: number;
  createdAt: number;
}

export interface SshKeyRow {
  id: string;
  user: string;
  publicKey: string;
  fingerprint: string;
  comment: string;
  createdAt: number;
}

export interface InviteRow {
  id: string;
  tokenHash: string;
  user: string;
  label: string;
  createdAt: number;
  expiresAt: number;
  acceptedBy: string | null;
}

export interface ContactRow {
  user: string;
  address: string;
  userId: string;
  host: string;
  name: string;
  email: string;
  /** The hash of the token of the invite that made this contact. */
  tokenHash: string;
  /** The contact came only from a numbered acceptance, so a full replay removes it if the peer's journal lacks that. */
  journaled: number;
  createdAt: number;
}

export interface UsersTables {
  accounts: AccountRow;
  claimedGroups: ClaimedGroupRow;
  signIns: SignInRow;
  appPasswords: AppPasswordRow;
  alerts: AlertRow;
  authenticators: AuthenticatorRow;
  recoveryCodes: { user: string; hash: string };
  userSshKeys: SshKeyRow;
  invites: InviteRow;
  contacts: ContactRow;
  quotas: { name: string; used: number; expiresAt: number };
}

export interface SignInAttemptsRow {
  id: string;
  /** The list is sealed, because a user name in it may be a password that was typed into the wrong field. */
  attempts: string;
  expiresAt: number;
}
