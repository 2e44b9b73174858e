import type { Runtime } from '../db/runtime.ts';
import { deleteAccount, deleteExpired, findAccount, updateAccount } from '../db/users/accounts.ts';
import { dismissAlerts } from '../db/users/alerts.ts';
import { takeQuota } from '../db/users/quotas.ts';
import { SidecarError } from '../lib/errors.ts';
import { Accounts, type StoreLogins } from './accounts.ts';
import { listAlerts } from './alerts.ts';
import { APP_PASSWORD_TOPIC, createAppPasswords } from './app-passwords.ts';
import { createAuthenticate } from './authenticate.ts';
import { createCodes } from './codes.ts';
import { createConfirm } from './confirm.ts';
import { createConnections } from './connections.ts';
import { oneLine } from './label.ts';
import { createOidc } from './oidc/index.ts';
import { createPasswords } from './passwords.ts';
import { createSignIns } from './sign-ins.ts';
import { createSpaceRoles } from './spaces.ts';
import { createSshKeys } from './ssh-keys.ts';
import { GuessThrottle } from './throttle.ts';
import { createTotp } from './totp.ts';
import type { Users } from './types.ts';

export type * from './types.ts';

const SWEEP_MS = 3_600_000;

export function createUsers({ store, ...runtime }: Runtime & { readonly store: StoreLogins }): Users {
  const accounts = new Accounts(runtime, store);
  const throttle = new GuessThrottle(runtime);
  const context = { ...runtime, accounts, throttle };
  const passwords = createPasswords(context, store);
  const codes = createCodes(context);
  const { signIns, steps } = createSignIns(context, passwords, codes);
  const connections = createConnections(context, store);

  return {
    connections,
    ...createSpaceRoles(runtime.settings, accounts),
    exists: (user) => accounts.exists(user),
    spellings: (name) => accounts.spellings(name),
    hasAccount: async (user) => (await findAccount(runtime.db.sql, user)) !== undefined,
    profile: (user) => accounts.profile(user),
    list: () => accounts.list(),
    groupsOf: (user) => accounts.groupsOf(user),
    members: (group) => accounts.members(group),
    authenticate: createAuthenticate(context, passwords),
    confirm: createConfirm(passwords),
    alerts: {
      list: (user) => listAlerts(runtime.db.sql, user),
      dismiss: (user, id) => dismissAlerts(runtime.db.sql, user, id),
    },
    signIns,
    oidc: createOidc(context, steps),
    totp: createTotp(context, codes, steps),
    appPasswords: createAppPasswords(context),
    sshKeys: createSshKeys(context),
    throttle,
    takeQuota: (name, limit, windowSeconds) =>
      runtime.db.transaction((tx) => takeQuota(tx, runtime.masterKey.hash(name), limit, windowSeconds)),

    async identity(user) {
      if (await accounts.exists(user)) return accounts.identify(user, 'operator', false);
      throw new SidecarError(404, 'no_such_user', `There is no user "${oneLine(user)}".`, {
        field: 'user',
        hint: 'A user is listed under `users`, has signed in, or has a home folder of their own on the store.',
      });
    },

    setWantsMail: (user, wantsMail) =>
      accounts.change(user, async (tx) => {
        await accounts.register(tx, user);
        await updateAccount(tx.sql, user, { wantsMail: Number(wantsMail) });
      }),

    async remove(tx, user) {
      await accounts.lock(tx, user);
      await deleteAccount(tx.sql, user);
      await connections.forget(tx, user);
      tx.announce(APP_PASSWORD_TOPIC, '');
    },

    start() {
      runtime.jobs.every('the sweep of expired sign-ins', SWEEP_MS, () => deleteExpired(runtime.db.sql));
      return throttle.start();
    },
  };
}
