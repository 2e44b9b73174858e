import { SidecarError } from '../lib/errors.ts';
import type { Store } from '../store/index.ts';
import { notConnected } from '../store/user-logins.ts';
import { clearAlert, raiseAlert } from './alerts.ts';
import type { UsersContext } from './context.ts';
import { mayAskStore } from './passwords.ts';
import type { Verdict } from './throttle.ts';
import type { Connections } from './types.ts';

export function createConnections(context: UsersContext, store: Pick<Store, 'checkPassword' | 'remote'>): Connections {
  const { db, audit, accounts, throttle } = context;
  const logins = store.remote?.logins;
  if (logins) {
    logins.onRefusal = (tx, user, isRefused) =>
      isRefused
        ? raiseAlert(tx, { user, kind: 'login-refused', subject: user, name: user })
        : clearAlert(tx, 'login-refused', user);
  }

  function requireLogins(): NonNullable<typeof logins> {
    if (logins) return logins;
    throw new SidecarError(409, 'not_per_user', 'This server keeps no logins of users.', {
      hint: 'That is only for `store.actAs: user`.',
    });
  }

  async function isRight(user: string, password: string, client: string): Promise<boolean> {
    const end = await throttle.begin(client, user, password);
    let verdict: Verdict = 'unknown';
    try {
      const isPlausible = accounts.admits(user) && mayAskStore(password);
      verdict = isPlausible && (await store.checkPassword(user, password)) ? 'right' : 'wrong';
      return verdict === 'right';
    } finally {
      await end(verdict);
    }
  }

  return {
    stateOf: async (user) => logins?.stateOf(user),
    forget: async (tx, user) => logins?.forget(tx, user),

    async require(user) {
      const state = await logins?.stateOf(user);
      if (state && state !== 'connected') throw notConnected(409, state);
    },

    async connect(user, password, client) {
      const kept = requireLogins();
      if (!(await isRight(user, password, client))) {
        throw new SidecarError(403, 'wrong_password', 'The file server does not take that password.', {
          field: 'password',
        });
      }
      await accounts.change(user, (tx) => accounts.register(tx, user));
      await kept.keep(user, password);
      audit('login.connected', { user, client });
    },

    async disconnect(user) {
      const kept = requireLogins();
      await db.transaction((tx) => kept.forget(tx, user));
      audit('login.disconnected', { user });
    },
  };
}
