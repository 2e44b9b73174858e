import type { Config } from '../../config/schema.ts';
import { pathFromText, type SafePath } from '../../dav/path.ts';
import { type Accounts, outsiders, statusFor } from '../../store/accounts.ts';
import { Login } from '../../store/login.ts';
import type { Names } from '../../store/names.ts';
import type { RemoteStore } from '../../store/remote.ts';
import { type Finding, failed, failedWith, ok, warning } from './finding.ts';

const SIGN_IN_FIX =
  'Check the password. If each login has its own root on the store, set `store.userHome: /`; `init` finds that out.';

/** Whose home to try. With a password, their sign-in is tried too. */
export interface TestUser {
  readonly user?: string;
  readonly password?: string;
}

export interface Subject extends Names, Accounts {
  readonly config: Config;
  readonly remote: RemoteStore;
}

export async function checkOutsiders({ remote }: Subject, folder: SafePath, file?: SafePath): Promise<Finding> {
  const { connection, config } = remote;
  if (config.open)
    return ok('strangers', 'The store has no login, so it is never passed through. Let nobody else reach it.');
  const [anonymous, unknown] = outsiders();
  // Try GET as well, because many stores protect only the WebDAV methods and leave plain downloads open.
  const targets = { PROPFIND: connection.target(folder, true), GET: connection.target(file ?? folder, !file) };
  for (const [who, login] of Object.entries({ 'no credentials': anonymous, 'an unknown name': unknown })) {
    for (const [method, target] of Object.entries(targets)) {
      const reply = await connection.ask(login, target, { method, headers: { depth: '0' } });
      reply.discard();
      if (reply.status >= 300) continue;
      const fix =
        'Make the store ask for a password there, for every method: pass-through would show it to anyone. ' +
        'If it has no login at all, set `store.open: true`.';
      return failed(
        'strangers',
        `A ${method} of ${connection.url.origin}${target} with ${who} gets ${reply.status}.`,
        fix,
      );
    }
  }
  return ok('strangers', 'The store refuses a request with no credentials, and one with an unknown name.');
}

/** Checks that a user can sign in. Returns undefined if the store does not check users' passwords. */
export async function checkSignIn(store: Subject, { user, password }: TestUser): Promise<Finding | undefined> {
  const { store: config, signIn, oidc, users } = store.config;
  if (user !== undefined && password !== undefined) {
    try {
      if (await store.checkPassword(user, password)) return ok('sign-in', `${user} can sign in.`);
      return failed('sign-in', `${user} cannot sign in with that password.`, SIGN_IN_FIX);
    } catch (error) {
      return failedWith('sign-in', error, SIGN_IN_FIX);
    }
  }
  if (config.open) {
    if (oidc || signIn.header || Object.values(users).some((each) => each.password)) return undefined;
    return failed('sign-in', 'Nobody can sign in.', 'Set `users.NAME.password`, `oidc` or `signIn.header`.');
  }
  if (!signIn.passwords && config.actAs === 'service') return undefined;
  return warning(
    'sign-in',
    "No user's sign-in was tried.",
    'Give --user, and their password when asked or on standard input.',
  );
}

/** Warns of logins that reach too much, since pass-through publishes all that they reach. `users` have known homes. */
export async function checkReach(store: Subject, { user, password }: TestUser, users: string[]): Promise<Finding[]> {
  const { connection, config } = store.remote;
  if (config.passThrough === false) return [];
  const findings: Finding[] = [];
  if (config.username !== undefined && !config.refuseServiceLogin) {
    const message = 'Pass-through takes the service login too, so its password opens every home from outside.';
    findings.push(warning('pass-through', message, 'Set `store.refuseServiceLogin: true`.'));
  }
  const template = config.userHome ?? config.home;
  const other = users.find((name) => name !== user);
  if (user === undefined || password === undefined || other === undefined || !template.includes('{user}'))
    return findings;
  const home = pathFromText(template.replaceAll('{user}', () => other));
  if ((await statusFor(connection, new Login(undefined, { name: user, password }), home)) === 207) {
    const message = `The login of ${user} opens the home of ${other}, and pass-through publishes that.`;
    const fix = 'Confine each login to its home on the store, or set `store.passThrough: false`.';
    findings.push(warning('pass-through', message, fix));
  }
  return findings;
}
