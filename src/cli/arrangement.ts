import type { Config } from '../config/schema.ts';
import { joinPaths, pathFromText, pathToText, ROOT, type SafePath, slicePath } from '../dav/path.ts';
import { davFileSystem } from '../files/dav/file-system.ts';
import type { Entry, FileSystem } from '../files/file-system.ts';
import { hiddenBeside } from '../files/safe-writes/intent.ts';
import { SidecarError } from '../lib/errors.ts';
import { statusFor } from '../store/accounts.ts';
import { Connection, LoginRefused } from '../store/connection.ts';
import { type Account, Login } from '../store/login.ts';
import { ASSUMED } from '../store/probe/index.ts';
import { storeTransport } from '../store/transport.ts';
import type { TestUser } from './checks/store-logins.ts';

const MAX_LISTED = 200;
/** The most top-level folders that are searched for a user's home, or tested for access with the login. */
const MAX_TRIED = 20;
/** The usual places of homes, which are tried in case the server does not list them. */
const USUAL_HOMES = ['/{user}', '/files/{user}', '/home/{user}', '/users/{user}'];

/** How a store's logins and homes are laid out. */
export interface Arrangement {
  readonly kind: 'open' | 'service' | 'own-roots' | 'per-user';
  readonly sentence: string;
  /** The keys to write into the configuration's `store` section. */
  readonly keys: { url?: string; home?: string; userHome?: string; actAs?: 'user'; open?: true };
}

/** The store as one login sees it. A folder that the login may not open is treated as missing. */
class View {
  readonly #connection: Connection;
  readonly #login: Login;
  readonly #files: FileSystem;

  constructor(connection: Connection, account?: Account) {
    const login = new Login(undefined, account);
    this.#connection = connection;
    this.#login = login;
    this.#files = davFileSystem(
      storeTransport(connection, { quirks: ASSUMED, note() {} }, (_, send) => send(login), ROOT),
    );
  }

  status(folder: SafePath): Promise<number> {
    return statusFor(this.#connection, this.#login, folder);
  }

  async opens(folder: SafePath): Promise<boolean> {
    return (await this.status(folder)) === 207;
  }

  async members(folder: SafePath): Promise<Entry[]> {
    if (!(await this.opens(folder))) return [];
    const entries: Entry[] = [];
    for await (const batch of this.#files.list(folder, { isFolder: true })) {
      if (entries.push(...batch) > MAX_LISTED) break;
    }
    return entries.slice(1).filter(({ name }) => !name.startsWith('.'));
  }

  /**
   * Creates a hidden folder in `folder`, runs `work` with its name, and removes it. Undefined if it cannot be created.
   */
  async withMarker<Result>(folder: SafePath, work: (name: SafePath) => Promise<Result>): Promise<Result | undefined> {
    const marker = hiddenBeside(joinPaths(folder, pathFromText('marker')));
    try {
      await this.#files.makeFolder(marker);
    } catch {
      return undefined;
    }
    try {
      return await work(slicePath(marker, -1));
    } finally {
      await this.#files.remove(marker, { isFolder: true });
    }
  }

  /** Finds the path template, such as `/home/{user}`, under which this login can open the home of `user`. */
  async homeOf(user: string, given: string | undefined): Promise<string | undefined> {
    const folders = given
      ? []
      : (await this.members(ROOT)).filter(({ isFolder, name }) => isFolder && !/[{}]/.test(name));
    const nested = folders.slice(0, MAX_TRIED).map(({ name }) => `/${name}/{user}`);
    for (const template of given ? [given] : new Set([...USUAL_HOMES, ...nested])) {
      if (await this.opens(pathOf(template, user))) return template;
    }
    return undefined;
  }
}

function pathOf(template: string, user: string): SafePath {
  return pathFromText(template.replaceAll('{user}', () => user));
}

function perUser(name: string, userHome: string, url?: string): Arrangement {
  const sentence =
    `The login ${name} reaches only its own home, so it cannot be a service account. ` +
    'With `actAs: user`, each user connects their own login instead.';
  return { kind: 'per-user', sentence, keys: { url, actAs: 'user', userHome } };
}

/** Finds the path at which a user's own login sees the home that the service account sees at `home`. */
async function userHomeOf(service: View, own: View, home: string, user: string): Promise<string | undefined> {
  const template = pathFromText(home);
  const candidates = [...Array(template.length + 1).keys()].map((start) => pathToText(slicePath(template, start)));
  async function first(isIt: (folder: SafePath) => Promise<boolean>): Promise<string | undefined> {
    for (const candidate of candidates) if (await isIt(pathOf(candidate, user))) return candidate;
    return undefined;
  }
  const marked = await service.withMarker(pathOf(home, user), (name) =>
    first((folder) => own.opens(joinPaths(folder, name))),
  );
  if (marked !== undefined) return marked;
  const namesIn = async (view: View, folder: SafePath): Promise<string> =>
    (await view.members(folder))
      .map(({ name }) => name)
      .sort()
      .join('/');
  const wanted = await namesIn(service, pathOf(home, user));
  return first(async (folder) => (await own.opens(folder)) && (await namesIn(own, folder)) === wanted);
}

/** Guesses the layout from the top-level folders that the login sees, when there is no other user to look for. */
async function fromLoginAlone(view: View, url: URL, name: string, isUser: boolean): Promise<Arrangement | undefined> {
  const ending = `/${encodeURIComponent(name)}/`;
  const top = await view.members(ROOT);
  const own = await view.homeOf(name, undefined);
  if (own) {
    const parent = slicePath(pathOf(own, name), 0, -1);
    const others = (await view.members(parent)).filter((entry) => entry.isFolder && entry.name !== name);
    for (const other of others.slice(0, MAX_TRIED)) {
      if (await view.opens(pathOf(own, other.name))) return withServiceAccount(name, own);
    }
    return perUser(name, own);
  }
  const likeHomes = top.filter((entry) => entry.isFolder && /^[a-z0-9][\w.@+-]*$/.test(entry.name));
  if (url.pathname.endsWith(ending)) return perUser(name, '/{user}', url.href.slice(0, 1 - ending.length));
  if (!isUser && 2 * likeHomes.length >= top.length) return undefined;
  return perUser(name, '/');
}

function withServiceAccount(name: string, home: string, isProven = true): Arrangement {
  const sentence = isProven
    ? `The login ${name} is a service account, which finds the homes at ${home}.`
    : `The login ${name} is taken for a service account, with the homes at ${home}. Give --user to have that tried.`;
  return { kind: 'service', sentence, keys: { home } };
}

async function workOut(
  connection: Connection,
  account: Account | undefined,
  tried: TestUser,
  home?: string,
): Promise<Arrangement> {
  const { user, password } = tried;
  const anonymous = new View(connection);
  if ((await anonymous.opens(ROOT)) && (!account || (await anonymous.withMarker(ROOT, async () => true)))) {
    const found = home ?? (user === undefined ? undefined : await anonymous.homeOf(user, undefined)) ?? '/';
    const sentence = `The store has no login, so it is never passed through and users sign in to the sidecar. Their files are at ${found}.`;
    return { kind: 'open', sentence, keys: { open: true, home: found } };
  }
  if (!account)
    throw new SidecarError(401, 'login_needed', 'The store asks for a login.', { hint: 'Give --store-username.' });

  const { name } = account;
  const view = new View(connection, account);
  if ((await view.status(ROOT)) === 401 && !(await view.opens(pathOf(home ?? '/{user}', name))))
    throw new LoginRefused();
  const found = user === undefined || user === name ? undefined : await view.homeOf(user, home);
  if (user === undefined || found === undefined) {
    const guessed = home === undefined ? await fromLoginAlone(view, connection.url, name, user === name) : undefined;
    return guessed ?? withServiceAccount(name, home ?? '/{user}', false);
  }
  const own = password === undefined ? undefined : new View(connection, { name: user, password });
  // Stop after the first refusal of the user's password, since more attempts could lock the account.
  const userHome =
    own && (await own.status(pathOf(found, user))) !== 401 ? await userHomeOf(view, own, found, user) : undefined;
  if (userHome === undefined || userHome === pathToText(pathFromText(found))) return withServiceAccount(name, found);
  const sentence = `Each login has its own root: ${user} finds their home at ${userHome}, and the service account ${name} at ${found}.`;
  return { kind: 'own-roots', sentence, keys: { home: found, userHome } };
}

async function withConnection<Result>(
  store: Config['store'],
  work: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  const connection = new Connection({ ...store, url: store.url ?? '' });
  try {
    return await work(connection);
  } finally {
    connection.close();
  }
}

export function hasNoLogin(store: Config['store']): Promise<boolean> {
  return withConnection(store, (connection) => new View(connection).opens(ROOT)).catch(() => false);
}

/** Works out the layout with the store's login, and with a user's if given. `home` is the operator's `--home`. */
export function findArrangement(store: Config['store'], tried: TestUser, home?: string): Promise<Arrangement> {
  const account = store.username === undefined ? undefined : { name: store.username, password: store.password ?? '' };
  return withConnection(store, (connection) => workOut(connection, account, tried, home));
}
