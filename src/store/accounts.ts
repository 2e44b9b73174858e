import { homeTemplate } from '../config/homes.ts';
import type { Settings } from '../config/settings.ts';
import { randomSecret, sameSecret } from '../crypto/secret.ts';
import { pathFromText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import { XML_CONTENT_TYPE } from '../dav/xml.ts';
import { ENTRY_QUERY } from '../files/dav/entries.ts';
import { davFileSystem } from '../files/dav/file-system.ts';
import { unavailable } from '../files/errors.ts';
import { SidecarError } from '../lib/errors.ts';
import { type Connection, LoginRefused } from './connection.ts';
import { Login, serviceLogin } from './login.ts';
import type { Names } from './names.ts';
import type { RemoteStore } from './remote.ts';

export interface Accounts {
  /** Whether the user has a home of their own that the service account can see. */
  homeExists(user: string): Promise<boolean>;
  /**
   * False for a wrong password. A right one with no home is 403 `no_home`, an outage is 503, and a store that lets
   * anyone in is 401 `store_is_open`.
   */
  checkPassword(user: string, password: string): Promise<boolean>;
  /** Resolves if the store answers, and takes the service credentials if there are any. */
  ping(): Promise<void>;
}

const LOOK = { method: 'PROPFIND', headers: { depth: '0', 'content-type': XML_CONTENT_TYPE }, body: ENTRY_QUERY };

/** The status that a login gets for a folder: 207 if it may see it. */
export async function statusFor(connection: Connection, login: Login, folder: SafePath): Promise<number> {
  const reply = await connection.ask(login, connection.target(folder, true), LOOK);
  reply.discard();
  return reply.status;
}

/** Logins that a store must refuse: none, and an unknown name. A real name is never used, since that could lock it. */
export function outsiders(): [anonymous: Login, unknown: Login] {
  const unknown = { name: `ocm-probe-${randomSecret(12).toLowerCase()}`, password: randomSecret(24) };
  return [new Login(undefined), new Login(undefined, unknown)];
}

function storeIsOpen(): SidecarError {
  return new SidecarError(401, 'store_is_open', 'The file server lets anyone in, so it cannot vouch for a password.', {
    hint: 'The operator must make it ask for a login, or set `store.open`.',
    headers: { 'www-authenticate': 'Basic realm="ocm-sidecar", charset="UTF-8"' },
  });
}

function noHome(): SidecarError {
  return new SidecarError(403, 'no_home', 'The password is right, but the file server has no home folder for you.', {
    hint: 'The operator must make one, or correct `store.home` or `store.userHome`.',
  });
}

export function createAccounts(settings: Settings, remote: RemoteStore, names: Names): Accounts {
  const { connection, logins, config } = remote;
  const isListed = (user: string): boolean => Object.hasOwn(settings.current.users, user);
  const hasOwnHomes = !logins && config.home.includes('{user}');

  async function hasFolder(user: string): Promise<boolean> {
    const files = davFileSystem(remote.transportAt(names.home(user), remote.credentialsOf(user)));
    return (await files.stat(ROOT, { isFolder: true }))?.isFolder === true;
  }

  async function verdictOn(login: Login, home: SafePath): Promise<number> {
    const status = await statusFor(connection, login, home);
    if ([207, 401, 403, 404].includes(status)) return status;
    throw unavailable(`a sign-in was answered with ${status}`);
  }

  async function askStore(name: string, password: string): Promise<boolean> {
    const home = pathFromText((config.userHome ?? config.home).replaceAll('{user}', () => name));
    const status = await verdictOn(new Login(undefined, { name, password }), home);
    if (status === 401) await logins?.checked(name, password, false);
    if (status === 401 || status === 403) return false;
    const others = await Promise.all(outsiders().map((login) => verdictOn(login, home)));
    if (others.includes(207)) throw storeIsOpen();
    // Some stores answer 404 to a wrong password too.
    if (status === 404 && others[1] === 404) return false;
    if (status === 404 || (hasOwnHomes && config.userHome !== undefined && !(await hasFolder(name)))) throw noHome();
    await logins?.checked(name, password, true);
    return true;
  }

  async function pingAsService(): Promise<void> {
    const listed = Object.keys(settings.current.users).find(names.admits);
    const template = pathFromText(homeTemplate(settings.current));
    const ownPart = template.findIndex((segment) => segment.includes('{user}'));
    const path = ownPart < 0 ? template : slicePath(template, 0, ownPart);
    const status = await statusFor(connection, serviceLogin(config, listed ?? config.username ?? 'ocm-probe'), path);
    if (status === 207) return;
    // A store may serve each home, and still refuse the folder above the homes or a user name that we made up.
    const madeUp = !listed && Object.values(config.headers).some((value) => value.includes('{user}'));
    if (madeUp && status < 500) return;
    if (status === 401) throw new LoginRefused();
    if (listed ? await hasFolder(listed) : status === 403 && ownPart >= 0) return;
    throw unavailable(`PROPFIND of ${connection.target(path, true)} was answered with ${status}`);
  }

  return {
    async homeExists(user) {
      if (!hasOwnHomes || !names.admits(user)) return false;
      // A name that the store would misread can have no home.
      return hasFolder(user).catch((error: unknown) =>
        error instanceof SidecarError && error.code === 'bad_path' ? false : Promise.reject(error),
      );
    },

    async checkPassword(user, password) {
      // A store that asks LDAP may take an empty password for an anonymous login.
      if (!names.admits(user) || password === '') return false;
      if (config.open) return sameSecret(password, (isListed(user) && settings.current.users[user]?.password) || '');
      return (user !== config.username || isListed(user)) && askStore(user, password);
    },

    async ping() {
      if (!logins) return pingAsService();
      const status = await statusFor(connection, new Login(undefined), ROOT);
      if (status >= 500) throw unavailable(`PROPFIND was answered with ${status}`);
    },
  };
}
