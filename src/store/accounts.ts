import type { Settings } from '../config/settings.ts';
import { randomSecret } from '../crypto/secret.ts';
import { pathFromText, slicePath } from '../dav/path.ts';
import { XML_CONTENT_TYPE } from '../dav/xml.ts';
import { SidecarError } from '../lib/errors.ts';
import { basicAuthorization, type Connection } from './connection.ts';
import { unavailable } from './exchange.ts';
import type { Names } from './names.ts';
import { ENTRY_QUERY, type Reader } from './reader.ts';

export interface Accounts {
  /** Whether the user has a home of their own, which is never so where all users have the same one. */
  homeExists(user: string): Promise<boolean>;
  /** False for a wrong password. An outage is 503, and a store that lets strangers in is 401 `store_is_open`. */
  checkPassword(user: string, password: string): Promise<boolean>;
  /** Whether the user's home refuses both a request with no login and one with an unknown name. */
  refusesStrangers(user: string): Promise<boolean>;
  /** Resolves if the store answers and takes the service credentials. */
  ping(): Promise<void>;
}

const LOOK = { method: 'PROPFIND', isFolder: true, body: ENTRY_QUERY };
const LOOK_HEADERS = { depth: '0', 'content-type': XML_CONTENT_TYPE };

export function createAccounts(settings: Settings, connection: Connection, names: Names, reader: Reader): Accounts {
  const { home, username, headers } = settings.current.store;

  async function opensHome(user: string, authorization: string | undefined): Promise<boolean> {
    const request = { ...LOOK, headers: LOOK_HEADERS, user, path: names.home(user) };
    const reply = await connection.sendAs(authorization ? { authorization } : {}, request);
    reply.discard();
    if (reply.status === 207) return true;
    if ([401, 403, 404].includes(reply.status)) return false;
    throw unavailable(`a sign-in was answered with ${reply.status}`);
  }

  async function refusesStrangers(user: string): Promise<boolean> {
    // Never a wrong password for a real name, which could lock the account.
    const stranger = basicAuthorization(`ocm-probe-${randomSecret(12).toLowerCase()}`, randomSecret(24));
    const opened = await Promise.all([opensHome(user, undefined), opensHome(user, stranger)]);
    return !opened.includes(true);
  }

  return {
    refusesStrangers,

    async homeExists(user) {
      if (!home.includes('{user}') || !names.admits(user)) return false;
      return (await reader.stat(user, names.home(user), true))?.isFolder === true;
    },

    async checkPassword(user, password) {
      // A store that asks LDAP may take an empty password for an anonymous login.
      if (!names.admits(user) || password === '') return false;
      if (user === username && !Object.hasOwn(settings.current.users, user)) return false;
      if (!(await opensHome(user, basicAuthorization(user, password)))) return false;
      if (await refusesStrangers(user)) return true;
      throw new SidecarError(
        401,
        'store_is_open',
        'The file server lets strangers in, so it cannot vouch for a password.',
        {
          hint: 'The operator must make it ask for a login.',
          headers: { 'www-authenticate': 'Basic realm="ocm-sidecar", charset="UTF-8"' },
        },
      );
    },

    async ping() {
      const listed = Object.keys(settings.current.users).find(names.admits);
      const user = listed ?? username ?? 'ocm-probe';
      const template = pathFromText(home);
      const ownPart = template.findIndex((segment) => segment.includes('{user}'));
      const path = ownPart < 0 ? template : slicePath(template, 0, ownPart);
      const reply = await connection.sendAs(connection.credentials(user), {
        ...LOOK,
        headers: LOOK_HEADERS,
        user,
        path,
      });
      reply.discard();
      if (reply.status === 207) return;
      // A store may serve each home and still refuse the folder above them, or a user whom we had to make up.
      const madeUp = !listed && Object.values(headers).some((value) => value.includes('{user}'));
      if (madeUp && reply.status < 500) return;
      if (reply.status === 401) throw unavailable('the store refuses the service credentials (401)');
      if (listed ? await reader.stat(listed, names.home(listed), true) : reply.status === 403 && ownPart >= 0) return;
      throw unavailable(`PROPFIND of ${connection.target(path, true)} was answered with ${reply.status}`);
    },
  };
}
