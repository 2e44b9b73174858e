import type { Transaction } from '../db/database.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { LoginState } from '../store/user-logins.ts';
import type { Alert } from './alerts.ts';
import type { Scope } from './scopes.ts';

/** Who is acting, as of this request. */
export interface Identity {
  readonly user: string;
  readonly groups: readonly string[];
  /** The user has passed a second factor, so `must-use-mfa` shares may open. */
  readonly mfa: boolean;
  readonly admin: boolean;
  /** How the user was authenticated. `operator` means that the operator, or background work, acts for them. */
  readonly via: 'password' | 'app-password' | 'sign-in' | 'operator';
  /** The id of the session, if `via` is `sign-in`. It is not a secret. */
  readonly signInId?: string;
  /** With `app-password`: where it works, and whether it may only read. */
  readonly scopes?: readonly Scope[];
  readonly readOnly?: boolean;
  /**
   * A secret: the store password, if this request brought it. It is sealed into any app password that the request
   * makes.
   */
  readonly storePassword?: string;
}

export interface Profile {
  readonly user: string;
  /** From the configuration, else the identity provider, else the user name. */
  readonly name: string;
  readonly email?: string;
  /** Whether the user wants an e-mail for each new share. */
  readonly wantsMail: boolean;
}

/** With `store.actAs: user`, a user's shares are served with their own login, once they have agreed to that. */
export interface Connections {
  /** Undefined where a service account does the work. */
  stateOf(user: string): Promise<LoginState | undefined>;
  /** 409 `not_connected` if the user would have to connect first. */
  require(user: string): Promise<void>;
  /** Checks the password with the store, and keeps it. `client` is the address for which wrong guesses are counted. */
  connect(user: string, password: string, client: string): Promise<void>;
  /** Deletes the kept password. The user's shares answer 503 until they connect again. */
  disconnect(user: string): Promise<void>;
  forget(tx: Transaction, user: string): Promise<void>;
}

export interface Users extends SpaceRoles {
  readonly connections: Connections;
  /**
   * Whether the user is in `users`, has signed in, or has a home. False for an unsafe name. 503 if the store is down.
   */
  exists(user: string): Promise<boolean>;
  /** Finds known users with this name in any case, or only the exact match if there is one. Never asks the store. */
  spellings(name: string): Promise<string[]>;
  /** Whether the database holds an account of that name, even one that may no longer sign in. */
  hasAccount(user: string): Promise<boolean>;
  /** Never asks the store, and answers for unknown names too. */
  profile(user: string): Promise<Profile>;
  /** Returns an identity for acting on behalf of `user`, which never has `mfa`. 404 if there is no such user. */
  identity(user: string): Promise<Identity>;
  /** Everyone who is listed or has signed in. */
  list(): Promise<Profile[]>;
  groupsOf(user: string): Promise<readonly string[]>;
  /** Empty for an unknown group. */
  members(group: string): Promise<string[]>;
  /**
   * Reads Basic (store password or app password) or Bearer (app password), and sets `note.user`. Throws 401 with its
   * challenge, 429, 503, or 403 for an app password that lacks `scope` or is read-only where `method` writes. Once a
   * user has an authenticator, the bare store password no longer opens `manage`.
   */
  authenticate(authorization: string | undefined, note: RequestNote, scope: Scope, method: string): Promise<Identity>;
  /**
   * Returns the identity with which a session may add a credential. 403 unless the user has just authenticated again.
   */
  confirm(signIn: SignedIn, password: string | undefined, note: RequestNote): Promise<Identity>;
  setWantsMail(user: string, wantsMail: boolean): Promise<void>;
  /** Deletes the user's account, sign-ins, app passwords, factors and keys, as part of `tx`. */
  remove(tx: Transaction, user: string): Promise<void>;
  /** Uses up one of `limit` in the current window, counted over all replicas. False if none is left. */
  takeQuota(name: string, limit: number, windowSeconds: number): Promise<boolean>;
  readonly alerts: Alerts;
  readonly signIns: SignIns;
  readonly oidc: Oidc;
  readonly totp: Totp;
  readonly appPasswords: AppPasswords;
  readonly sshKeys: SshKeys;
  readonly throttle: Throttle;
  start(): Promise<void>;
}

interface Alerts {
  list(user: string): Promise<Alert[]>;
  /** Dismisses one alert, or all of the user's without `id`. */
  dismiss(user: string, id?: string): Promise<void>;
}

interface SignInBase {
  /** The cookie's value. Each step of a sign-in gives a new one and ends the old. */
  readonly token: string;
  /** For forms; compare it with `sameSecret`. */
  readonly csrfToken: string;
  readonly expiresAt: number;
  readonly user: string;
  readonly method: 'password' | 'oidc' | 'header' | 'admin-code';
  /** When the identity provider made the user sign in anew. */
  readonly confirmedAt?: number;
}

export type SignedIn = SignInBase & { readonly state: 'signed-in'; readonly identity: Identity };

/** A browser's sign-in. In the state `needs-code` it has no identity, and works only with `withCode` and `end`. */
export type SignIn = (SignInBase & { readonly state: 'needs-code' }) | SignedIn;

/** A sign-in as its owner sees it in a list. */
export interface Session {
  readonly id: string;
  readonly createdAt: number;
  readonly lastUsedAt: number;
  readonly client?: string;
  readonly browser?: string;
}

export interface SignIns {
  /** Signs in with the store password or an admin code. Throws 401, 429 or 503. */
  withPassword(user: string, password: string, note: RequestNote): Promise<SignIn>;
  /** An authenticator code or a recovery code. Throws 403 `wrong_code`, 401 `signed_out` or 429. */
  withCode(token: string, code: string, note: RequestNote): Promise<SignIn>;
  /** For the name in `signIn.header`, once the caller has made sure that a trusted proxy sent it. */
  withHeader(user: string, note: RequestNote): Promise<SignIn>;
  /**
   * Looks up a sign-in, and ends it if the store no longer accepts its password. `seen` is recorded as its last use.
   */
  find(token: string | undefined, seen?: { client: string; browser: string }): Promise<SignIn | undefined>;
  list(user: string): Promise<Session[]>;
  end(user: string, id: string, note: RequestNote): Promise<void>;
  /** Gives how many of each were ended. */
  endAll(user: string, options?: { appPasswords?: boolean }): Promise<{ sessions: number; appPasswords: number }>;
  /** A code that signs that admin in once, even while the store is down. */
  issueAdminCode(user: string): Promise<{ code: string; expiresAt: number }>;
}

export interface Oidc {
  /**
   * Send the browser to `url`, and keep `attempt` in a `SameSite=Lax` cookie. `stepUp` asks for a second factor,
   * and `confirm` for a new sign-in of the same user.
   */
  begin(options: { returnTo: string; stepUp?: SignIn; confirm?: SignIn }): Promise<{ url: string; attempt: string }>;
  /** `query` is the query string of the request to /ocm/ui/oidc/callback. */
  finish(query: string, attempt: string | undefined, note: RequestNote): Promise<{ signIn: SignIn; returnTo: string }>;
  /** For the operator: lets the name be bound to another account of the provider. */
  unbind(user: string): Promise<void>;
}

export interface TotpEnrolment {
  /** Base32, for typing. */
  readonly secret: string;
  /** `otpauth://…`, for the QR code. */
  readonly uri: string;
}

export interface Totp {
  status(user: string): Promise<{ enabled: boolean; recoveryCodesLeft: number }>;
  /**
   * Begins an enrolment. A repeat soon after returns the same secret, so a typo needs no new scan. 409 if TOTP is on.
   */
  begin(identity: Identity): Promise<TotpEnrolment>;
  /** Turns TOTP on and ends the user's sign-ins. The one with `token` is replaced by `signIn`, which has MFA. */
  confirm(
    identity: Identity,
    code: string,
    note: RequestNote,
    token?: string,
  ): Promise<{ recoveryCodes: string[]; signIn?: SignIn }>;
  /** These two take a current code or a recovery code. */
  renewRecoveryCodes(identity: Identity, code: string, note: RequestNote): Promise<string[]>;
  disable(identity: Identity, code: string, note: RequestNote): Promise<void>;
  /** For the operator alone, when a user has lost every factor. Ends the user's sign-ins. */
  reset(user: string): Promise<void>;
}

export interface AppPassword {
  readonly id: string;
  readonly label: string;
  readonly mfa: boolean;
  readonly scopes: readonly Scope[];
  readonly readOnly: boolean;
  /** The store has refused its owner's password, and they have not signed in since. */
  readonly paused: boolean;
  readonly createdAt: number;
  readonly expiresAt?: number;
  readonly lastUsedAt?: number;
}

export interface AppPasswords {
  /**
   * `password` is shown only once. `mfa` needs an MFA sign-in and shortens the lifetime. An app password cannot call
   * this.
   */
  create(
    identity: Identity,
    options: { label: string; mfa?: boolean; expiresAt?: number; scopes?: readonly Scope[]; readOnly?: boolean },
  ): Promise<AppPassword & { readonly password: string }>;
  list(user: string): Promise<AppPassword[]>;
  revoke(user: string, id: string): Promise<void>;
}

export interface SshKey {
  readonly id: string;
  /** `type base64`, without the comment: what peers are sent. */
  readonly publicKey: string;
  /** `SHA256:…`, as `ssh-keygen -l` prints it. */
  readonly fingerprint: string;
  readonly comment: string;
  readonly createdAt: number;
}

export interface SshKeys {
  /** Takes one line of a `.pub` file. Once the user has a second factor, this needs it. */
  add(identity: Identity, line: string): Promise<SshKey>;
  list(user: string): Promise<SshKey[]>;
  /** By `id` or fingerprint. */
  remove(user: string, id: string): Promise<void>;
}

export type SecretKind = 'share' | 'invite' | 'app-password';

export type Attempted = (status: number | undefined) => void;

export interface Throttle {
  /**
   * Counts a wrong random secret, and throws 429 if `client` has tried too many. Call it only after `secret` has proved
   * wrong, so that a valid one always passes. Repeats of one outdated secret count once.
   */
  wrongSecret(kind: SecretKind, client: string, secret: string): void;
  /**
   * For a request that takes a user's `Authorization` to the store. Throws 429, or gives a function to call with the
   * store's status (undefined if there was none). Only its first call counts.
   */
  passwordAttempt(client: string, authorization: string): Attempted | Promise<Attempted>;
}

/** A member may change a space's files. A reader may only read them, and share them to read. */
export type Role = 'member' | 'reader';

export interface Membership {
  /** The project folder's key under `spaces` in the configuration. */
  readonly name: string;
  /** The id to pass to `Spaces.open`. */
  readonly id: string;
  readonly role: Role;
}

export interface SpaceRoles {
  /** The project folders that the user is in, in the order of the configuration. */
  spacesOf(user: string): Promise<Membership[]>;
  /** Undefined for an outsider. Users are members of their own homes. */
  roleIn(spaceId: string, user: string): Promise<Role | undefined>;
  /** The members of a project folder, without its readers. */
  membersOf(spaceId: string): Promise<string[]>;
}
