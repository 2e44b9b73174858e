import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Command, Option } from 'commander';
import { stringify } from 'yaml';
import { configPath, parseConfig } from '../config/load.ts';
import { ConfigError } from '../config/problems.ts';
import { type Config, configSchema } from '../config/schema.ts';
import { isUserName, USER_NAME_RULE } from '../config/user-name.ts';
import { isPlainHttpUrl } from '../config/values.ts';
import { randomSecret } from '../crypto/secret.ts';
import { SidecarError } from '../lib/errors.ts';
import { type Arrangement, findArrangement, hasNoLogin } from './arrangement.ts';
import { findingLines, hasFailed } from './checks/finding.ts';
import { checkRouteToListen } from './checks/public-url.ts';
import { checkStore } from './checks/store.ts';
import type { TestUser } from './checks/store-logins.ts';
import { type AcmeOptions, acmeSettings, addAcmeOptions } from './init-acme.ts';
import { STATE_DIRECTORY, unitFileFor, writeUnit } from './init-systemd.ts';
import { type CommonOptions, UsageError } from './options.ts';
import { print, report, shellWord } from './output.ts';
import { type Questions, withQuestions } from './questions.ts';

interface InitOptions extends CommonOptions, AcmeOptions {
  readonly systemd?: boolean;
  readonly storeUrl?: string;
  readonly storeDirectory?: string;
  readonly storeUsername?: string;
  readonly storePassword?: string;
  readonly storePasswordFile?: string;
  readonly storeCaFile?: string;
  readonly home?: string;
  readonly userHome?: string;
  readonly actAs?: 'service' | 'user';
  readonly open?: boolean;
  readonly user?: string;
  readonly checks: boolean;
  readonly force?: boolean;
}

const SHIPPED = fileURLToPath(new URL('../../config', import.meta.url));

/**
 * Converts a path that was typed relative to the working directory into one that is relative to the configuration file.
 */
function pathFrom(file: string, typed: string | undefined): string | undefined {
  if (typed === undefined) return undefined;
  const below = relative(dirname(file), typed);
  return below.startsWith('..') ? resolve(typed) : `./${below}`;
}

const isFolder = (typed: string): boolean => /^[./]/.test(typed);
const withScheme = (typed: string): string => (typed.includes('://') ? typed : `https://${typed}`);

function faultOfPlace(typed: string): string | undefined {
  if (isFolder(typed) || isPlainHttpUrl(typed)) return undefined;
  return 'must be an http(s):// URL with no login or query, or a folder that starts with ./ or /';
}

function faultOfUser(typed: string): string | undefined {
  return isUserName(typed) ? undefined : USER_NAME_RULE;
}

function faultOfPublicUrl(typed: string): string | undefined {
  return configSchema.shape.publicUrl.safeParse(withScheme(typed)).error?.issues[0]?.message;
}

/** The settings to write, and what `init` found out about the store. */
interface Draft {
  readonly settings: Record<string, unknown> & { readonly store: Record<string, unknown> };
  readonly tried: TestUser;
  readonly arrangement?: Arrangement;
}

/** The settings for a first user with a generated password, for a store that has no logins of its own. */
function firstUser(user: string): object {
  return { users: { [user]: { password: randomSecret(20) } }, admins: [user] };
}

function askUser(options: InitOptions, questions: Questions): Promise<string> | string {
  return options.user ?? questions.ask("The first user's name", '--user', { faultOf: faultOfUser });
}

async function storeSettings(options: InitOptions, file: string, questions: Questions): Promise<Draft['settings']> {
  const given = options.storeUrl ?? options.storeDirectory;
  const where = "The WebDAV server's URL, or a folder to serve, such as ./files";
  const place = given ?? (await questions.ask(where, '--store-url', { faultOf: faultOfPlace }));
  const { home, userHome } = options;
  if (options.storeDirectory || (!given && isFolder(place))) {
    return { store: { directory: pathFrom(file, place), home }, ...firstUser(await askUser(options, questions)) };
  }

  const store = { url: place, caFile: pathFrom(file, options.storeCaFile), home, userHome };
  const users = options.user ? { [options.user]: {} } : undefined;
  if (options.storeUsername === undefined) {
    if (options.actAs === 'user') return { store: { ...store, actAs: 'user' }, users };
    const trial = validated(textOf({ publicUrl: 'http://localhost', store }), file).store;
    if (options.open || (options.checks && (await hasNoLogin(trial)))) {
      return { store: { ...store, open: true }, ...firstUser(await askUser(options, questions)) };
    }
  }
  const account = 'A login on it, at best an account that can reach every home';
  const username = options.storeUsername ?? (await questions.ask(account, '--store-username'));
  const passwordFile = pathFrom(file, options.storePasswordFile);
  const ask = (): Promise<string> => questions.ask('Its password', '--store-password-file', { hidden: true });
  // Escape `${`, which the configuration loader would read as the start of a variable.
  const password = passwordFile ? undefined : (options.storePassword ?? (await ask())).split('${').join('$${');
  return { store: { ...store, username, password, passwordFile, refuseServiceLogin: true }, users };
}

async function serverSettings(options: InitOptions, questions: Questions): Promise<object> {
  const question = 'The URL at which other servers will reach this one, such as https://files.example.org';
  const typed = options.publicUrl ?? (await questions.ask(question, '--public-url', { faultOf: faultOfPublicUrl }));
  const publicUrl = withScheme(typed);
  // A loopback URL has no front proxy, so the sidecar listens on that URL's port.
  const direct = /^http:\/\/(?:localhost|127\.0\.0\.1)(:\d+)\/?$/.exec(publicUrl)?.[1];
  const listen = options.listen ?? `127.0.0.1${direct ?? ':8080'}`;
  const dataDir = options.systemd ? STATE_DIRECTORY : './data';
  return { publicUrl, listen, dataDir, ...(await acmeSettings(options, publicUrl, questions)) };
}

async function draft(options: InitOptions, file: string, questions: Questions): Promise<Draft> {
  const answered = await storeSettings(options, file, questions);
  const settings = { ...(await serverSettings(options, questions)), ...answered };
  const { store, users } = validated(textOf(settings), file);
  const user = options.user ?? Object.keys(users)[0];
  if (store.url === undefined) return { settings, tried: {} };

  const asksPassword = options.checks && user !== undefined && user !== store.username && !store.open;
  const question = `The password of ${user}, to try their sign-in`;
  const tried = { user, password: asksPassword ? await questions.askIfAny(question) : undefined };
  const isNamed = options.actAs !== undefined || options.userHome !== undefined;
  // Ignore a failure here. The checks that follow report why the store cannot be reached.
  const arrangement =
    options.checks && !isNamed ? await findArrangement(store, tried, options.home).catch(() => undefined) : undefined;
  const keys = { ...arrangement?.keys, url: arrangement?.keys.url ?? store.url };
  const withoutLogin = { caFile: settings.store.caFile, home: options.home, userHome: options.userHome, ...keys };

  if (arrangement?.kind === 'open') {
    const first = firstUser(user ?? (await askUser(options, questions)));
    return { settings: { ...settings, store: withoutLogin, ...first }, tried: { user }, arrangement };
  }
  if (store.username !== undefined && (options.actAs === 'user' || arrangement?.kind === 'per-user')) {
    const own = { user: store.username, password: store.password };
    const listed = { [own.user]: {}, ...(user && { [user]: {} }) };
    return {
      settings: { ...settings, store: { ...withoutLogin, actAs: 'user' }, users: listed },
      tried: own,
      arrangement,
    };
  }
  return { settings: { ...settings, store: { ...settings.store, ...keys } }, tried, arrangement };
}

function textOf(settings: object): string {
  return [
    `# yaml-language-server: $schema=${SHIPPED}/ocm-sidecar.schema.json`,
    `# More keys, with comments: ${SHIPPED}/example.yaml`,
    stringify(settings, { lineWidth: 0 }),
  ].join('\n');
}

function validated(text: string, file: string): Config {
  try {
    return parseConfig(text, file);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new UsageError(
      error.problems.map(({ key, message }) => `${key}: ${message}`).join('; '),
      'Nothing was written.',
    );
  }
}

async function init(options: InitOptions): Promise<void> {
  const file = configPath(options.config);
  const unit = options.systemd ? unitFileFor(file) : undefined;
  const existing = [file, unit].find((path) => path !== undefined && existsSync(path));
  if (existing && !options.force) {
    throw new UsageError(`${existing} exists already.`, 'Name another file with -c, or add --force to replace it.');
  }
  const { settings, tried, arrangement } = await withQuestions((questions) => draft(options, file, questions));
  const text = textOf(settings);
  const config = validated(text, file);
  if (config.store.directory) mkdirSync(config.store.directory, { recursive: true });

  const findings = options.checks ? await checkStore(config, tried) : [];
  // Skip this check if the sidecar is to serve HTTPS itself, because the test listener has no certificate.
  if (options.checks && !config.tls) findings.push(await checkRouteToListen(config));
  if (findings.length > 0)
    print(
      [...(arrangement ? [arrangement.sentence, ''] : []), ...findings.flatMap(findingLines), ''],
      options.json ? process.stderr : process.stdout,
    );
  if (hasFailed(findings)) {
    throw new SidecarError(503, 'store_unusable', 'The store cannot be used like this, so nothing was written.', {
      hint: 'Mend that and run this again, or add --no-checks to write the file anyway.',
    });
  }

  mkdirSync(dirname(file), { recursive: true });
  // Remove the old file first. Overwriting would keep its permissions, and the new file holds a password.
  if (options.force) rmSync(file, { force: true });
  writeFileSync(file, text, { mode: 0o600, flag: 'wx' });
  const flag = options.config ? ` -c ${shellWord(options.config)}` : '';
  const logins = Object.keys(config.users).filter((user) => config.users[user]?.password);
  const secretFiles = options.storePasswordFile ? [resolve(options.storePasswordFile)] : [];
  report(
    options,
    { file, unit, findings, arrangement: arrangement && { kind: arrangement.kind, message: arrangement.sentence } },
    [
      `Wrote ${file}${unit ? ` and ${unit}` : ''}.`,
      ...logins.map((user) => `The password of ${user} is in it.`),
      '',
      ...(unit ? writeUnit(file, config, secretFiles) : [`Start the sidecar:   ocm-sidecar serve${flag}`]),
      `Then check it:       ocm-sidecar doctor${flag}`,
      `Its pages will be at ${config.publicUrl}/ocm/ui/`,
    ],
  );
}

export function define(command: Command): void {
  const forUrl = ['storeUrl', 'storeUsername', 'storePassword', 'storePasswordFile', 'storeCaFile'];
  command
    .option('--public-url <url>', 'where other servers will reach this one')
    .option('--listen <host:port>', 'the address to serve on (default: 127.0.0.1:8080)')
    .option('--store-url <url>', "the WebDAV server's root folder")
    .option('--store-username <name>', 'a login on it, at best an account that can reach every home')
    .option('--store-password-file <file>', 'a file that holds its password')
    .addOption(
      new Option('--store-password <password>', 'its password; others may see it').conflicts('storePasswordFile'),
    )
    .option('--store-ca-file <file>', 'extra certificate authorities to trust for it')
    .addOption(new Option('--store-directory <folder>', 'serve this folder with the embedded store').conflicts(forUrl))
    .option('--home <path>', "a user's folder below the store's root (default: found out, else /{user})")
    .option('--user-home <path>', "where a user's own login finds that folder (default: found out)")
    .addOption(
      new Option('--act-as <who>', 'whose login serves shares (default: found out)').choices(['service', 'user']),
    )
    .addOption(
      new Option('--open', 'the store has no login (default: found out)').conflicts(['storeUsername', 'actAs']),
    )
    .option(
      '-u, --user <name>',
      'a first user, whose home is tried, and with their password (asked for, or piped in) their sign-in',
    )
    .option('--no-checks', 'write the file without trying the store and the public URL')
    .option('--force', 'replace the file if it exists')
    .option('--systemd', `also write a systemd unit beside the file, and keep the data in ${STATE_DIRECTORY}`)
    .action(init);
  addAcmeOptions(command);
}
