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
import { findingLines, hasFailed } from './checks/finding.ts';
import { checkRouteToListen } from './checks/public-url.ts';
import { checkStore } from './checks/store.ts';
import { type CommonOptions, UsageError } from './options.ts';
import { print, report, shellWord } from './output.ts';
import { Questions } from './questions.ts';

interface InitOptions extends CommonOptions {
  readonly publicUrl?: string;
  readonly listen?: string;
  readonly storeUrl?: string;
  readonly storeDirectory?: string;
  readonly storeUsername?: string;
  readonly storePassword?: string;
  readonly storePasswordFile?: string;
  readonly storeCaFile?: string;
  readonly home?: string;
  readonly user?: string;
  readonly checks: boolean;
  readonly force?: boolean;
}

const SHIPPED = fileURLToPath(new URL('../../config', import.meta.url));

/** A typed path starts at the working directory, and a written one at the file. */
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

async function storeSettings(options: InitOptions, file: string, questions: Questions): Promise<object> {
  const given = options.storeUrl ?? options.storeDirectory;
  const where = "The WebDAV server's URL, or a folder to serve, such as ./files";
  const place = given ?? (await questions.ask(where, '--store-url', { faultOf: faultOfPlace }));
  if (options.storeDirectory || (!given && isFolder(place))) {
    const user = options.user ?? (await questions.ask("The first user's name", '--user', { faultOf: faultOfUser }));
    const store = { directory: pathFrom(file, place), home: options.home };
    return { store, users: { [user]: { password: randomSecret(20) } }, admins: [user] };
  }

  const account = 'The account on it that can reach every home';
  const username = options.storeUsername ?? (await questions.ask(account, '--store-username'));
  const passwordFile = pathFrom(file, options.storePasswordFile);
  const ask = (): Promise<string> => questions.ask('Its password', '--store-password-file', { hidden: true });
  const password = passwordFile ? undefined : (options.storePassword ?? (await ask()));
  const caFile = pathFrom(file, options.storeCaFile);
  return {
    // `${` would be read as a variable.
    store: {
      url: place,
      username,
      password: password?.split('${').join('$${'),
      passwordFile,
      caFile,
      home: options.home,
    },
    users: options.user ? { [options.user]: {} } : undefined,
  };
}

async function draft(options: InitOptions, file: string): Promise<string> {
  const questions = new Questions();
  try {
    const store = await storeSettings(options, file, questions);
    const question = 'The URL at which other servers will reach this one, such as https://files.example.org';
    const typed = options.publicUrl ?? (await questions.ask(question, '--public-url', { faultOf: faultOfPublicUrl }));
    const publicUrl = withScheme(typed);
    // A loopback address has no front proxy, so it is also where to listen.
    const direct = /^http:\/\/(?:localhost|127\.0\.0\.1)(:\d+)\/?$/.exec(publicUrl)?.[1];
    const listen = options.listen ?? `127.0.0.1${direct ?? ':8080'}`;
    return [
      `# yaml-language-server: $schema=${SHIPPED}/ocm-sidecar.schema.json`,
      `# More keys, with comments: ${SHIPPED}/example.yaml`,
      stringify({ publicUrl, listen, dataDir: './data', ...store }, { lineWidth: 0 }),
    ].join('\n');
  } finally {
    questions.close();
  }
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
  if (existsSync(file) && !options.force) {
    throw new UsageError(`${file} exists already.`, 'Name another file with -c, or add --force to replace it.');
  }
  const text = await draft(options, file);
  const config = validated(text, file);
  if (config.store.directory) mkdirSync(config.store.directory, { recursive: true });

  const findings = options.checks
    ? [...(await checkStore(config, options.user)), await checkRouteToListen(config)]
    : [];
  if (findings.length > 0)
    print([...findings.flatMap(findingLines), ''], options.json ? process.stderr : process.stdout);
  if (hasFailed(findings)) {
    throw new SidecarError(503, 'store_unusable', 'The store cannot be used like this, so nothing was written.', {
      hint: 'Mend that and run this again, or add --no-checks to write the file anyway.',
    });
  }

  mkdirSync(dirname(file), { recursive: true });
  // A file that is replaced would keep its mode, and this one holds a password.
  if (options.force) rmSync(file, { force: true });
  writeFileSync(file, text, { mode: 0o600, flag: 'wx' });
  const flag = options.config ? ` -c ${shellWord(options.config)}` : '';
  const logins = config.store.directory ? Object.keys(config.users) : [];
  report(options, { file, findings }, [
    `Wrote ${file}.`,
    ...logins.map((user) => `The password of ${user} is in it.`),
    '',
    `Start the sidecar:   ocm-sidecar serve${flag}`,
    `Then check it:       ocm-sidecar doctor${flag}`,
    `Its pages will be at ${config.publicUrl}/ocm/ui/`,
  ]);
}

export function define(command: Command): void {
  const forUrl = ['storeUrl', 'storeUsername', 'storePassword', 'storePasswordFile', 'storeCaFile'];
  command
    .option('--public-url <url>', 'where other servers will reach this one')
    .option('--listen <host:port>', 'the address to serve on (default: 127.0.0.1:8080)')
    .option('--store-url <url>', "the WebDAV server's root folder")
    .option('--store-username <name>', 'the account on it that can reach every home')
    .option('--store-password-file <file>', 'a file that holds its password')
    .addOption(
      new Option('--store-password <password>', 'its password; others may see it').conflicts('storePasswordFile'),
    )
    .option('--store-ca-file <file>', 'extra certificate authorities to trust for it')
    .addOption(new Option('--store-directory <folder>', 'serve this folder with the embedded store').conflicts(forUrl))
    .option('--home <path>', "a user's folder below the store's root (default: /{user})")
    .option('-u, --user <name>', 'a first user, whose home is tried')
    .option('--no-checks', 'write the file without trying the store and the public URL')
    .option('--force', 'replace the file if it exists')
    .action(init);
}
