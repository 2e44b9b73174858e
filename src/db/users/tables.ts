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
  /** When the store or the identity provider last signed them in, to within a hundredth of `signIn.absenceSeconds`. */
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
  method: 'password' | 'oidc';
  mfa: number;
  createdAt: number;
  expiresAt: number;
}

export interface AppPasswordRow {
  id: string;
  hash: string;
  user: string;
  label: string;
  mfa: number;
  createdAt: number;
  expiresAt: number | null;
  lastUsedAt: number | null;
}

export interface AuthenticatorRow {
  user: string;
  sealedSecret: string;
  enabled: number;
  /** The sign-in that began the enrolment; empty for the API. */
  startedBy: string;
  /** The time step of the last code that was taken. */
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
  /** Of the invite that made the contact. */
  tokenHash: string;
  /** Only a contact that a journaled acceptance alone made can be an orphan. */
  journaled: number;
  createdAt: number;
}

export interface UsersTables {
  accounts: AccountRow;
  claimedGroups: ClaimedGroupRow;
  signIns: SignInRow;
  appPasswords: AppPasswordRow;
  authenticators: AuthenticatorRow;
  recoveryCodes: { user: string; hash: string };
  userSshKeys: SshKeyRow;
  invites: InviteRow;
  contacts: ContactRow;
  quotas: { name: string; used: number; expiresAt: number };
}
