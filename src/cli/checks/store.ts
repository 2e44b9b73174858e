import { accessSync, constants, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Config } from '../../config/schema.ts';
import { joinPaths, pathFromText, pathToUrl, ROOT, type SafePath } from '../../dav/path.ts';
import { openRuntime } from '../../open-runtime.ts';
import { randomSecret } from '../../signing/secret.ts';
import { createStore, type Store } from '../../store/index.ts';
import { CHECK_TIMEOUT_MS, type Finding, failed, failedWith, ok, warning } from './finding.ts';

const urlOf = (store: Store, path: SafePath): URL => new URL(`.${pathToUrl(path)}/`, store.url);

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
async function someUser(store: Store, config: Config): Promise<string | undefined> {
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
async function checkStrangers(store: Store, path: SafePath): Promise<Finding> {
  const url = urlOf(store, path);
  const strangers = {
    'no credentials': {},
    'an unknown name': { authorization: `Basic ${btoa(`x${randomSecret(16)}:${randomSecret(16)}`)}` },
  };
  for (const [who, login] of Object.entries(strangers)) {
    for (const method of ['PROPFIND', 'GET']) {
      const { statusCode, body } = await store.dispatcher.request({
        origin: url.origin,
        path: url.pathname,
        method,
        headers: { ...login, depth: '0' },
        signal: AbortSignal.timeout(CHECK_TIMEOUT_MS),
      });
      await body.dump();
      if (statusCode >= 300) continue;
      const fix =
        'Make the store ask for a password there, for every method. Until then anyone can read it through the sidecar.';
      return failed('strangers', `The store answers a ${method} of ${url} with ${who} with ${statusCode}.`, fix);
    }
  }
  return ok('strangers', 'The store refuses a request with no credentials, and one with an unknown name.');
}

async function checkWriting(store: Store, user: string): Promise<Finding> {
  if (store.isReadOnly(user)) return ok('abilities', 'Writing was not tried, since `readOnly` is set.');
  const name = `.ocm-doctor-${randomSecret(8)}`;
  const [first, second] = [name, `${name}-moved`].map((each) => joinPaths(store.home(user), pathFromText(each)));
  const fix = 'Let the service account write there, or set `store.readOnly: true`.';
  const send = async (method: string, path: SafePath = ROOT, more: object = {}): Promise<number> => {
    const { status, body } = await store.send({ user, method, path, ...more });
    await body.dump();
    return status;
  };
  const steps: [string, SafePath | undefined, object?][] = [
    ['PUT', first, { body: 'Left by `ocm-sidecar doctor`. It can be deleted.\n' }],
    ['MOVE', first, { headers: { destination: urlOf(store, second ?? ROOT).href.slice(0, -1), overwrite: 'F' } }],
    ['DELETE', second],
  ];
  for (const [method, path, more] of steps) {
    const outcome = await send(method, path, more).catch(
      (error: unknown) => failedWith('abilities', error, fix).message,
    );
    if (typeof outcome === 'number' && outcome < 300) continue;
    if (method === 'MOVE') await send('DELETE', first).catch(() => undefined);
    return failed('abilities', `A ${method} of ${name} in the home of ${user} gave: ${outcome}`, fix);
  }
  const done = 'The service account can write, move and delete files';
  if ((await store.abilities(user)).locks) return ok('abilities', `${done}, and the store has locks.`);
  const locks =
    "Switch on the store's LOCK support (WebDAV class 2), or macOS and office programs will open shares read-only.";
  return warning('abilities', `${done}, but the store has no locks.`, locks);
}

async function* storeFindings(store: Store, config: Config, named: string | undefined): AsyncGenerator<Finding> {
  await store.ping();
  yield ok('store', `${store.url} answers, and takes the service credentials.`);

  const user = named ?? (await someUser(store, config));
  const home = user === undefined ? undefined : store.home(user);
  const exists = user !== undefined && home && (await store.stat(user, home))?.isFolder;
  yield await checkStrangers(store, exists ? home : ROOT);
  if (!home || user === undefined) {
    yield warning(
      'home',
      "No user's home was found, so the store's abilities were not tried.",
      'Name a user with --user.',
    );
  } else if (exists) {
    yield ok('home', `The home of ${user} is ${urlOf(store, home)}.`);
    yield await checkWriting(store, user);
  } else {
    const fix = "Make that folder, or set `store.home` to where each user's files are, below `store.url`.";
    yield failed('home', `The home of ${user} should be ${urlOf(store, home)}, but there is no such folder.`, fix);
  }
}

/** Uses the sidecar's own store client, on a throwaway database so that the real one need not exist or be free. */
export async function checkStore(config: Config, user: string | undefined): Promise<Finding[]> {
  if (config.store.directory !== undefined) return checkEmbedded(config, config.store.directory);
  const dataDir = mkdtempSync(join(tmpdir(), 'ocm-sidecar-check-'));
  const scratch = { ...config, dataDir, database: undefined, log: { ...config.log, auditFile: undefined } };
  const runtime = await openRuntime(scratch, { write() {} });
  const findings: Finding[] = [];
  let store: Store | undefined;
  try {
    store = await createStore(runtime);
    for await (const finding of storeFindings(store, config, user)) findings.push(finding);
  } catch (error) {
    const fix =
      "Check that the store runs, that `store.url` is its WebDAV root, and the service account's name and password.";
    findings.push(failedWith('store', error, fix));
  } finally {
    await store?.stop();
    await runtime.db.close();
    rmSync(dataDir, { recursive: true });
  }
  return findings;
}
