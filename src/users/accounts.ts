import type { Config } from '../config/schema.ts';
import type { Transaction } from '../db/database.ts';
import type { Runtime } from '../db/runtime.ts';
import * as rows from '../db/users/accounts.ts';
import type { AccountRow } from '../db/users/tables.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Store } from '../store/index.ts';
import { foldName } from './credentials.ts';
import type { Identity, Profile } from './types.ts';

const MAX_CACHED_ACCOUNTS = 10_000;
const TOPIC = 'account';
const CACHE_SECONDS = 300;

export type StoreLogins = Pick<Store, 'admits' | 'checkPassword' | 'homeExists' | 'remote'>;

/** Looks up users: in the configuration first, then in the database, and then in the store. */
export class Accounts {
  readonly #runtime: Runtime;
  readonly #store: StoreLogins;
  readonly #cache: Cache<rows.Account>;

  constructor(runtime: Runtime, store: StoreLogins) {
    this.#runtime = runtime;
    this.#store = store;
    this.#cache = new Cache<rows.Account>(MAX_CACHED_ACCOUNTS, CACHE_SECONDS).following(runtime.db.events, TOPIC);
  }

  /** Whether a name is allowed to be a user. It is checked at each request, so a reload takes effect at once. */
  admits(user: string): boolean {
    const { username } = this.#runtime.settings.current.store;
    const isServiceAccount = username !== undefined && foldName(user) === foldName(username);
    return this.#store.admits(user) && (!isServiceAccount || this.#listed(user) !== undefined);
  }

  async find(user: string): Promise<rows.Account | undefined> {
    if (!this.admits(user)) return undefined;
    const account = await this.#cache.getOrLoad(user, () => rows.findAccount(this.#runtime.db.sql, user));
    return account && this.#isCurrent(account) ? account : undefined;
  }

  /** Like `exists`, without asking the store. */
  async knows(user: string): Promise<boolean> {
    return this.#listed(user) !== undefined || (await this.find(user)) !== undefined;
  }

  async exists(user: string): Promise<boolean> {
    return this.admits(user) && ((await this.knows(user)) || this.#store.homeExists(user));
  }

  async spellings(name: string): Promise<string[]> {
    if (this.admits(name) && (await this.knows(name))) return [name];
    const { settings, db } = this.#runtime;
    const folded = foldName(name);
    const listed = Object.keys(settings.current.users).filter((user) => foldName(user) === folded);
    const found: string[] = [];
    for (const user of new Set([...listed, ...(await rows.namesFoldingTo(db.sql, folded))])) {
      if (this.admits(user) && (await this.knows(user))) found.push(user);
    }
    return found;
  }

  async profile(user: string): Promise<Profile> {
    return this.#profileOf(user, await this.find(user));
  }

  async list(): Promise<Profile[]> {
    const stored = (await rows.listAccounts(this.#runtime.db.sql)).filter(
      (account) => this.admits(account.user) && this.#isCurrent(account),
    );
    const accounts = new Map(stored.map((account) => [account.user, account]));
    const names = new Set([...Object.keys(this.#runtime.settings.current.users), ...accounts.keys()]);
    return [...names].sort().map((user) => this.#profileOf(user, accounts.get(user)));
  }

  async groupsOf(user: string): Promise<string[]> {
    const claimed = this.#claimsCount() ? ((await this.find(user))?.groups ?? []) : [];
    const live = claimed.filter((group) => group.expiresAt > Date.now()).map((group) => group.name);
    return [...new Set([...(this.#listed(user)?.groups ?? []), ...live])];
  }

  async members(group: string): Promise<string[]> {
    const { settings, db } = this.#runtime;
    const listed = Object.entries(settings.current.users).filter(([, { groups }]) => groups.includes(group));
    // PostgreSQL refuses a NUL, and no claimed group has one.
    const claimed = this.#claimsCount() && !group.includes('\0') ? await rows.claimedMembers(db.sql, group) : [];
    return [...new Set([...listed.map(([user]) => user), ...claimed.filter((user) => this.admits(user))])].sort();
  }

  async identify(user: string, via: Identity['via'], mfa: boolean): Promise<Identity> {
    const admin = this.#runtime.settings.current.admins.includes(user);
    return { user, groups: await this.groupsOf(user), mfa, admin, via };
  }

  /** Runs `work` under a lock on this user's records, and clears the cached account on every replica. */
  change<Result>(user: string, work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return this.#runtime.db.transaction(async (tx) => {
      await this.lock(tx, user);
      return work(tx);
    });
  }

  async lock(tx: Transaction, user: string): Promise<void> {
    await tx.lock(`account ${foldName(user)}`);
    tx.announce(TOPIC, user);
  }

  /**
   * Creates the user's row. Many stores treat `Alice` as `alice`, so a second spelling would let the same person in
   * without their second factor. It is therefore allowed only if the operator lists it in `users`.
   */
  async register(tx: Transaction, user: string): Promise<void> {
    const folded = foldName(user);
    const stored = await rows.namesFoldingTo(tx.sql, folded);
    if (stored.includes(user)) return;
    const listed = Object.keys(this.#runtime.settings.current.users);
    const other = this.#listed(user) ? undefined : [...stored, ...listed].find((name) => foldName(name) === folded);
    if (other !== undefined) {
      throw new SidecarError(403, 'name_spelt_differently', `This server knows that name as "${other}".`, {
        hint: 'Use that spelling. If these are two people, the operator must list both under `users`.',
      });
    }
    await rows.insertAccount(tx.sql, user, folded);
  }

  #listed(user: string): Config['users'][string] | undefined {
    const { users } = this.#runtime.settings.current;
    return Object.hasOwn(users, user) ? users[user] : undefined;
  }

  /**
   * With the embedded store, a user who is removed from `users` no longer exists, unless OIDC or a proxy signs them in.
   */
  #isCurrent(account: AccountRow): boolean {
    const { store, signIn } = this.#runtime.settings.current;
    if (store.directory === undefined || signIn.header !== undefined) return true;
    return account.subject !== null || this.#listed(account.user) !== undefined;
  }

  #claimsCount(): boolean {
    return this.#runtime.settings.current.oidc?.groupsClaim !== undefined;
  }

  #profileOf(user: string, account: AccountRow | undefined): Profile {
    const listed = this.#listed(user);
    const email = listed?.email ?? account?.email ?? undefined;
    return { user, name: listed?.name ?? account?.name ?? user, email, wantsMail: account?.wantsMail !== 0 };
  }
}
