import { accessSync, constants, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { request } from 'undici';
import type { Config } from '../../config/schema.ts';
import { randomSecret } from '../../crypto/secret.ts';
import { joinPaths, pathFromText, ROOT, type SafePath } from '../../dav/path.ts';
import { openRuntime } from '../../db/open-runtime.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { StoreRequest } from '../../store/connection.ts';
import { createDavStore, type DavStore } from '../../store/index.ts';
import { basicAuthorization } from '../../store/login.ts';
import { UPLOAD_PREFIX } from '../../store/names.ts';
import { CHECK_TIMEOUT_MS, type Finding, failed, failedWith, ok, warning } from './finding.ts';

const STORE_FIX =
  "Check that the store runs, that `store.url` is its WebDAV root, and the service account's name and password.";

/** Clients are told that the store is away for the moment, which would mislead about a wrong password or URL. */
function unusable({ store }: Config, error: unknown): Finding {
  const { detail, hint } = error instanceof SidecarError ? error.details : {};
  if (!detail) return failedWith('store', error, STORE_FIX);
  return failed('store', `${store.url} cannot be used: ${detail}.`, hint ?? STORE_FIX);
}

function checkEmbedded({ store, users, oidc }: Config, directory: string): Finding[] {
  try {
    if (existsSync(directory)) accessSync(directory, constants.R_OK | (store.readOnly ? 0 : constants.W_OK));
  } catch (error) {
    return [failedWith('store', error, `Give the account that runs the sidecar access to ${directory}.`)];
  }
  const folder = existsSync(directory)
    ? ok('store', `The embedded store can use ${directory}.`)
    : warning('store', `${directory} does not exist.`, 'Make it, or correct `store.directory`.');
  if (oidc || Object.values(users).some((user) => user.password)) return [folder];
  return [folder, warning('store', 'Nobody can sign in to it.', 'Set `users.NAME.password` for each user.')];
}

/** With nobody named or listed, the first folder where the homes are will do. */
async function someUser(store: DavStore, config: Config): Promise<string | undefined> {
  const [listed] = Object.keys(config.users);
  const [, parent] = /^([^{]*\/|)\{user\}(\/|$)/.exec(config.store.home) ?? [];
  if (listed !== undefined || parent === undefined) return listed;
  try {
    for await (const { name, isFolder } of store.list(config.store.username ?? 'ocm', pathFromText(parent))) {
      if (isFolder && store.admits(name)) return name;
    }
  } catch {
    // A store need not list its homes.
  }
  return undefined;
}

/** Never with a real name, whose account a wrong password could lock. */
async function checkStrangers(store: DavStore, folder: SafePath, file?: SafePath): Promise<Finding> {
  const strangers = {
    'no credentials': {},
    'an unknown name': { authorization: basicAuthorization(`ocm-probe-${randomSecret(12)}`, randomSecret(24)) },
  };
  // Many stores guard the WebDAV methods alone, and leave plain downloads open.
  const requests = { PROPFIND: store.urlOf(folder, true), GET: store.urlOf(file ?? folder, !file) };
  for (const [who, login] of Object.entries(strangers)) {
    for (const [method, url] of Object.entries(requests)) {
      const headers = { ...login, depth: '0' };
      const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
      const { statusCode, body } = await request(url, { method, headers, signal, dispatcher: store.dispatcher });
      await body.dump();
      if (statusCode >= 300) continue;
      const fix = 'Make the store ask for a password there, for every method. Pass-through would show it to anyone.';
      return failed('strangers', `A ${method} of ${url} with ${who} gets ${statusCode}.`, fix);
    }
  }
  return ok('strangers', 'The store refuses a request with no credentials, and one with an unknown name.');
}

/** Resolves to what went wrong, if anything did. */
async function attempt(store: DavStore, sent: StoreRequest): Promise<Finding | undefined> {
  const fix = 'Let the service account use that method there, or set `store.readOnly: true`.';
  try {
    const reply = await store.send(sent);
    reply.discard();
    if (reply.status < 300) return undefined;
    return failed('abilities', `A ${sent.method} of ${store.urlOf(sent.path)} gets ${reply.status}.`, fix);
  } catch (error) {
    return failedWith('abilities', error, fix);
  }
}

async function checkLocks(store: DavStore, user: string): Promise<Finding> {
  const done = 'The service account can write, move and delete files';
  if ((await store.abilities(user)).locks) return ok('abilities', `${done}, and the store has locks.`);
  const fix =
    "Switch on the store's LOCK support (WebDAV class 2), or macOS and office programs will open shares read-only.";
  return warning('abilities', `${done}, but the store has no locks.`, fix);
}

async function checkHome(store: DavStore, user: string): Promise<Finding[]> {
  const home = store.home(user);
  if (store.isReadOnly(user)) {
    return [await checkStrangers(store, home), ok('abilities', 'Writing was not tried, since `readOnly` is set.')];
  }
  // Under this name, peers never see it.
  const probe = (): SafePath => joinPaths(home, pathFromText(UPLOAD_PREFIX + randomSecret(16)));
  const [path, moved] = [probe(), probe()];
  const unwritten = await attempt(store, { user, method: 'PUT', path, body: 'Written by `ocm-sidecar doctor`.\n' });
  if (unwritten) return [await checkStrangers(store, home), unwritten];

  const strangers = await checkStrangers(store, home, path).catch((error) => failedWith('strangers', error, STORE_FIX));
  const unmoved = await attempt(store, { user, method: 'MOVE', path, headers: { destination: store.urlOf(moved) } });
  const undeleted = await attempt(store, { user, method: 'DELETE', path: unmoved ? path : moved });
  return [strangers, unmoved ?? undeleted ?? (await checkLocks(store, user))];
}

async function* storeFindings(store: DavStore, config: Config, named: string | undefined): AsyncGenerator<Finding> {
  await store.ping();
  yield ok('store', `${store.url} answers, and takes the service credentials.`);

  const user = named ?? (await someUser(store, config));
  if (user === undefined) {
    yield warning(
      'home',
      "No user's home was found, so the store's abilities were not tried.",
      'Name a user with --user.',
    );
    return yield await checkStrangers(store, ROOT);
  }
  if (!store.admits(user)) {
    const fix = 'Check the name. Where `store.home` has no {user}, list it under `users`.';
    return yield failed('home', `${user} cannot have one.`, fix);
  }
  const url = store.urlOf(store.home(user), true);
  if (!(await store.stat(user, store.home(user), true))?.isFolder) {
    const fix = "Make that folder, or set `store.home` to where each user's files are, below `store.url`.";
    yield failed('home', `The home of ${user} should be ${url}, but there is no such folder.`, fix);
    return yield await checkStrangers(store, ROOT);
  }
  yield ok('home', `The home of ${user} is ${url}`);
  yield* await checkHome(store, user);
}

/** Uses the sidecar's own store client, on a throwaway database so that the real one need not exist or be free. */
export async function checkStore(config: Config, user: string | undefined): Promise<Finding[]> {
  if (config.store.directory !== undefined) return checkEmbedded(config, config.store.directory);
  const dataDir = mkdtempSync(join(tmpdir(), 'ocm-sidecar-check-'));
  const scratch = { ...config, dataDir, database: undefined, log: { ...config.log, auditFile: undefined } };
  const runtime = await openRuntime(scratch, { write() {} });
  const findings: Finding[] = [];
  let store: DavStore | undefined;
  try {
    store = await createDavStore(runtime);
    for await (const finding of storeFindings(store, config, user)) findings.push(finding);
  } catch (error) {
    findings.push(unusable(config, error));
  } finally {
    await store?.stop();
    await runtime.db.close();
    rmSync(dataDir, { recursive: true });
  }
  return findings;
}
