import { setTimeout as sleep } from 'node:timers/promises';
import { sameSecret } from '../crypto/secret.ts';
import type { Transaction } from '../db/database.ts';
import type { Runtime } from '../db/runtime.ts';
import { changeLogin, deleteLogin, findLogin, saveLogin } from '../db/store/logins.ts';
import type { StoreLoginRow } from '../db/store/tables.ts';
import { unavailable } from '../files/errors.ts';
import { Cache } from '../lib/cache.ts';
import { SidecarError } from '../lib/errors.ts';
import { LoginRefused } from './connection.ts';
import type { Credentials } from './credentials.ts';
import { headersFor, Login } from './login.ts';

const TOPIC = 'store-login';
const MAX_CACHED = 10_000;
const CACHE_SECONDS = 300;
/** A borrowed password is kept this much longer than `signIn.cacheSeconds`, so that a long transfer can finish. */
const BORROWED_SECONDS = 3600;
/** If the password has not worked within this time, one request tries it while the others wait. */
const CONFIRMED_MS = 1000;
const MAX_WAIT_MS = 5000;

export type LoginState = 'connected' | 'refused' | 'none';

interface Held {
  readonly login: Login;
  /** Undefined for a password that is only in memory. */
  readonly row?: StoreLoginRow;
  isRefused: boolean;
  confirmedAt: number;
  trial?: Promise<unknown>;
}

/** What the store has said of a password at a sign-in. */
interface Checked {
  readonly user: string;
  readonly password: string;
  readonly isRight: boolean;
}

function hasPassword(held: Held, password: string): boolean {
  return sameSecret(held.login.account?.password ?? '', password);
}

export function notConnected(status: 409 | 503, state: LoginState): SidecarError {
  const message =
    state === 'refused'
      ? 'The file server no longer takes the login that is kept for you.'
      : 'Your login to the file server is not connected.';
  const hint = 'Connect it in the settings at /ocm/ui/, or with `ocm-sidecar user connect`.';
  return new SidecarError(status, 'not_connected', message, { hint });
}

/**
 * The users' own logins, for `store.actAs: user`. A login that its user has connected is stored, and serves their
 * shares. Otherwise the password from their sign-in is borrowed: it stays in memory, and serves only their own
 * requests.
 */
export class UserLogins {
  /** Called within the transaction when the store refuses a stored login, and again when that has been resolved. */
  onRefusal: (tx: Transaction, user: string, isRefused: boolean) => Promise<void> = async () => {};
  readonly #runtime: Pick<Runtime, 'settings' | 'db' | 'masterKey' | 'audit'>;
  readonly #kept: Cache<Held | null>;
  readonly #borrowed: Cache<Held>;
  readonly #updateBorrowedInLeader: (checked: Checked) => unknown;

  constructor(runtime: Pick<Runtime, 'settings' | 'db' | 'masterKey' | 'audit' | 'workers'>) {
    this.#runtime = runtime;
    this.#kept = new Cache<Held | null>(MAX_CACHED, CACHE_SECONDS).following(runtime.db.events, TOPIC);
    this.#borrowed = new Cache(MAX_CACHED, runtime.settings.current.signIn.cacheSeconds + BORROWED_SECONDS);
    // A user's copies run in the leading worker, whichever worker has checked their password.
    this.#updateBorrowedInLeader = runtime.workers.inLeader('a password has been checked', (checked: Checked) =>
      this.#updateBorrowed(checked),
    );
  }

  async stateOf(user: string): Promise<LoginState> {
    const kept = await this.#find(user);
    return kept ? (kept.isRefused ? 'refused' : 'connected') : 'none';
  }

  /** Stores a user's login. The caller must have checked the password. */
  async keep(user: string, password: string): Promise<void> {
    const row = { user, password: this.#runtime.masterKey.seal(password), connectedAt: Date.now(), refusedAt: null };
    await this.#runtime.db.transaction(async (tx) => {
      await saveLogin(tx.sql, row);
      await this.#announce(tx, user, false);
    });
  }

  async forget(tx: Transaction, user: string): Promise<void> {
    await deleteLogin(tx.sql, user);
    await this.#announce(tx, user, false);
  }

  /** Updates the logins after the store has accepted or refused a password at a sign-in. */
  async checked(user: string, password: string, isRight: boolean): Promise<void> {
    this.#updateBorrowed({ user, password, isRight });
    await this.#updateBorrowedInLeader({ user, password, isRight });
    const kept = await this.#find(user);
    if (!isRight) {
      if (kept && hasPassword(kept, password)) await this.#refuse(user, kept);
      return;
    }
    if (!kept?.row || (hasPassword(kept, password) && !kept.isRefused)) return;
    await this.#change(kept.row, { password: this.#runtime.masterKey.seal(password), refusedAt: null });
  }

  credentialsOf(user: string): Credentials {
    return async (audience, send) => {
      const kept = await this.#find(user);
      const held = kept ?? (audience === undefined ? this.#borrowed.get(user) : undefined);
      // Wait for the request that is testing the password, since many at once with an old password could lock the
      // account.
      if (held?.trial) await held.trial;
      if (!held || held.isRefused) {
        const state = held ? 'refused' : 'none';
        throw audience === undefined ? notConnected(503, state) : unavailable(`the login of ${user} is not connected`);
      }
      const sending = this.#send(user, held, send);
      if (performance.now() - held.confirmedAt > CONFIRMED_MS) {
        const ended = Promise.race([sending.catch(() => {}), sleep(MAX_WAIT_MS, undefined, { ref: false })]);
        held.trial ??= ended.then(() => (held.trial = undefined));
      }
      return sending;
    };
  }

  #updateBorrowed({ user, password, isRight }: Checked): void {
    const borrowed = this.#borrowed.get(user);
    if (isRight) this.#borrowed.set(user, this.#hold(user, password));
    else if (borrowed && hasPassword(borrowed, password)) borrowed.isRefused = true;
  }

  async #send<Answer>(user: string, held: Held, send: (login: Login) => Promise<Answer>): Promise<Answer> {
    try {
      const answer = await send(held.login);
      held.confirmedAt = performance.now();
      return answer;
    } catch (error) {
      if (!(error instanceof LoginRefused)) throw error;
      await this.#refuse(user, held);
      throw unavailable(`the store refuses the login of ${user} (401)`);
    }
  }

  async #refuse(user: string, held: Held): Promise<void> {
    if (held.isRefused) return;
    held.isRefused = true;
    if (!held.row) return;
    this.#runtime.audit('login.refused', { user });
    await this.#change(held.row, { refusedAt: Date.now() });
  }

  #change(row: StoreLoginRow, changes: Partial<StoreLoginRow>): Promise<void> {
    return this.#runtime.db.transaction(async (tx) => {
      if (await changeLogin(tx.sql, row, changes)) await this.#announce(tx, row.user, changes.refusedAt !== null);
    });
  }

  #announce(tx: Transaction, user: string, isRefused: boolean): Promise<void> {
    tx.announce(TOPIC, user);
    return this.onRefusal(tx, user, isRefused);
  }

  #find(user: string): Promise<Held | null> {
    return this.#kept.getOrLoad(user, async () => {
      const row = await findLogin(this.#runtime.db.sql, user);
      return row ? this.#hold(user, this.#runtime.masterKey.open(row.password), row) : null;
    });
  }

  #hold(user: string, password: string, row?: StoreLoginRow): Held {
    const headers = headersFor(this.#runtime.settings.current.store, user);
    const login = new Login(`user ${user}`, { name: user, password }, headers);
    return { login, row, isRefused: Boolean(row?.refusedAt), confirmedAt: Number.NEGATIVE_INFINITY };
  }
}
