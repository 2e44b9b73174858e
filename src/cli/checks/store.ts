import { accessSync, constants, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Config } from '../../config/schema.ts';
import { joinPaths, pathFromText, ROOT, type SafePath } from '../../dav/path.ts';
import { openRuntime } from '../../db/open-runtime.ts';
import { davFileSystem } from '../../files/dav/file-system.ts';
import { describeQuirks } from '../../files/dav/quirks.ts';
import type { DavRequest } from '../../files/dav/transport.ts';
import type { FileSystem } from '../../files/file-system.ts';
import { hiddenBeside } from '../../files/safe-writes/intent.ts';
import { SidecarError } from '../../lib/errors.ts';
import { createAccounts } from '../../store/accounts.ts';
import { createNames } from '../../store/names.ts';
import { RemoteStore } from '../../store/remote.ts';
import { type Finding, failed, failedWith, ok, warning } from './finding.ts';
import { checkOutsiders, checkReach, checkSignIn, type Subject, type TestUser } from './store-logins.ts';
import { checkWatchDirectory } from './watch.ts';

const STORE_FIX =
  "Check that the store runs, that `store.url` is its WebDAV root, and the service account's name and password.";
const MAX_LISTED_HOMES = 100;

/**
 * Reports the real cause. The error's own message, "not available at the moment", would hide a wrong password or URL.
 */
function unusable(url: string | undefined, error: unknown): Finding {
  const { detail, hint } = error instanceof SidecarError ? error.details : {};
  if (!detail) return failedWith('store', error, STORE_FIX);
  return failed('store', `${url} cannot be used: ${detail}.`, hint ?? STORE_FIX);
}

function checkEmbedded({ store, users, oidc, signIn }: Config, directory: string): Finding[] {
  try {
    if (existsSync(directory)) accessSync(directory, constants.R_OK | (store.readOnly ? 0 : constants.W_OK));
  } catch (error) {
    return [failedWith('store', error, `Give the account that runs the sidecar access to ${directory}.`)];
  }
  const folder = existsSync(directory)
    ? ok('store', `The embedded store can use ${directory}.`)
    : warning('store', `${directory} does not exist.`, 'Make it, or correct `store.directory`.');
  if (oidc || signIn.header || Object.values(users).some((user) => user.password)) return [folder];
  return [folder, warning('store', 'Nobody can sign in to it.', 'Set `users.NAME.password` for each user.')];
}

/** The whole store, as the sidecar sees it on behalf of `user`. */
function filesFor({ remote }: Subject, user: string): FileSystem {
  return davFileSystem(remote.transportAt(ROOT, remote.credentialsOf(user)));
}

/** Lists users to test with: those in the configuration, and then the first folders in the homes' parent folder. */
async function someUsers(store: Subject): Promise<string[]> {
  const { config } = store;
  const found = Object.keys(config.users);
  const [, parent] = /^([^{]*\/|)\{user\}(\/|$)/.exec(config.store.home) ?? [];
  if (parent === undefined || config.store.actAs === 'user') return found;
  try {
    const entries = [];
    for await (const batch of filesFor(store, config.store.username ?? 'ocm').list(pathFromText(parent), {
      isFolder: true,
    })) {
      if (entries.push(...batch) > MAX_LISTED_HOMES) break;
    }
    found.push(...entries.slice(1).flatMap(({ name, isFolder }) => (isFolder && store.admits(name) ? [name] : [])));
  } catch {
    // Some stores do not allow listing the homes, which is no fault.
  }
  return found;
}

/** Sends one request as `user`. Returns a failed finding if the store refuses it. */
async function attempt({ remote }: Subject, user: string, sent: DavRequest): Promise<Finding | undefined> {
  const fix = 'Let the account use that method there, or set `store.readOnly: true`.';
  const transport = remote.transportAt(ROOT, remote.credentialsOf(user));
  try {
    const reply = await transport.send(sent);
    reply.discard();
    if (reply.status < 300) return undefined;
    return failed('abilities', `A ${sent.method} of ${transport.urlOf(sent.path)} gets ${reply.status}.`, fix);
  } catch (error) {
    return failedWith('abilities', error, fix);
  }
}

async function checkWrites(store: Subject, user: string, home: SafePath): Promise<Finding[]> {
  if (store.isReadOnly(user)) {
    return [await checkOutsiders(store, home), ok('abilities', 'Writing was not tried, since `readOnly` is set.')];
  }
  const hidden = (): SafePath => hiddenBeside(joinPaths(home, pathFromText('file')));
  const [path, moved] = [hidden(), hidden()];
  const unwritten = await attempt(store, user, { method: 'PUT', path, body: 'Written by `ocm-sidecar doctor`.\n' });
  if (unwritten) return [await checkOutsiders(store, home), unwritten];

  const outsiders = await checkOutsiders(store, home, path).catch((error) => failedWith('strangers', error, STORE_FIX));
  const destination = store.remote.connection.urlOf(moved);
  const unmoved = await attempt(store, user, { method: 'MOVE', path, headers: { destination } });
  const undeleted = await attempt(store, user, { method: 'DELETE', path: unmoved ? path : moved });
  return [outsiders, unmoved ?? undeleted ?? ok('abilities', 'The sidecar can write, move and delete files.')];
}

async function checkQuirks({ remote }: Subject, user: string, home: SafePath): Promise<Finding[]> {
  try {
    await remote.open('home', user, home).probe(ROOT);
  } catch (error) {
    const { detail = (error as Error).message } = error instanceof SidecarError ? error.details : {};
    const fix = 'Let the account make and fill a folder whose name starts with `.ocm-upload-`.';
    return [warning('quirks', `The store could not be probed: ${detail}`, fix)];
  }
  return quirkFindings(describeQuirks(remote.probes.found));
}

export function quirkFindings(quirks: readonly { name: string; reason: string }[]): Finding[] {
  if (quirks.length === 0) return [ok('quirks', 'The probes found none.')];
  return quirks.map(({ name, reason }) => ok('quirks', `${name}: ${reason}`));
}

async function* checkProjects(store: Subject, user: string): AsyncGenerator<Finding> {
  for (const [name, { path }] of Object.entries(store.config.spaces)) {
    const url = store.remote.connection.urlOf(pathFromText(path), true);
    const entry = await filesFor(store, user)
      .stat(pathFromText(path), { isFolder: true })
      .catch(() => undefined);
    // With `actAs: user` this is only a warning, because the tested user may not be a member of the space.
    const lacking = store.remote.logins ? warning : failed;
    yield entry?.isFolder
      ? ok('spaces', `The space ${name} is ${url}`)
      : lacking(
          'spaces',
          `The space ${name} should be ${url}, but that cannot be opened.`,
          'Make that folder, or correct its `path`.',
        );
  }
}

async function* findingsOf(store: Subject, tried: TestUser, thorough: boolean): AsyncGenerator<Finding> {
  const { connection, logins, config } = store.remote;
  await store.ping();
  const scheme = connection.digestOnly ? ' by Digest' : '';
  const takes = logins || (config.open && !config.username) ? '' : `, and takes the service credentials${scheme}`;
  yield ok('store', `${connection.url} answers${takes}.`);

  const users = await someUsers(store);
  const user = tried.user ?? users[0];
  if (user !== undefined && !store.admits(user)) {
    const fix = 'Check the name. Where `store.home` has no {user}, list it under `users`.';
    return yield failed('home', `${user} cannot have one.`, fix);
  }
  const signIn = thorough || tried.password ? await checkSignIn(store, { ...tried, user }) : undefined;
  if (signIn) yield signIn;
  if (logins && signIn?.status !== 'ok') return;
  if (user === undefined) {
    const fix = 'Name a user with --user. If the account reaches only its own files, set `store.actAs: user`.';
    yield warning('home', "No user's home was found, so the store's abilities were not tried.", fix);
    return yield await checkOutsiders(store, ROOT);
  }

  const home = store.home(user);
  const url = connection.urlOf(home, true);
  if (!(await filesFor(store, user).stat(home, { isFolder: true }))?.isFolder) {
    const fix = "Make that folder, or set `store.home` to where each user's files are, below `store.url`.";
    yield failed('home', `The home of ${user} should be ${url}, but there is no such folder.`, fix);
    return yield await checkOutsiders(store, ROOT);
  }
  yield ok('home', `The home of ${user} is ${url}`);
  const writes = await checkWrites(store, user, home);
  yield* writes;
  if (!thorough) return;
  yield* checkProjects(store, user);
  yield* await checkReach(store, signIn?.status === 'ok' ? { ...tried, user } : {}, users);
  const mayWrite = !store.isReadOnly(user) && writes.at(-1)?.status === 'ok';
  yield* await checkWatchDirectory(store.config, filesFor(store, user), home, mayWrite);
  if (mayWrite) yield* await checkQuirks(store, user, home);
}

/**
 * Checks the store with the sidecar's own client. A temporary database is used, so the real one may be missing or in
 * use. `thorough` adds the checks that only `doctor` runs.
 */
export async function checkStore(config: Config, tried: TestUser = {}, thorough = false): Promise<Finding[]> {
  const { url, directory = '' } = config.store;
  if (url === undefined) return checkEmbedded(config, directory);
  const dataDir = mkdtempSync(join(tmpdir(), 'ocm-sidecar-check-'));
  const scratch = { ...config, dataDir, database: undefined, log: { ...config.log, auditFile: undefined } };
  const runtime = await openRuntime(scratch, { write() {} });
  const findings: Finding[] = [];
  let remote: RemoteStore | undefined;
  try {
    remote = new RemoteStore(runtime, { ...config.store, url });
    const names = createNames(runtime.settings);
    const store = { ...names, ...createAccounts(runtime.settings, remote, names), config, remote };
    for await (const finding of findingsOf(store, tried, thorough)) findings.push(finding);
  } catch (error) {
    findings.push(unusable(url, error));
  } finally {
    await remote?.stop();
    await runtime.db.close();
    rmSync(dataDir, { recursive: true });
  }
  return findings;
}
