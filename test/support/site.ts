import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from './cleanup.ts';
import { freePort } from './ports.ts';
import { projectDatabase } from './postgres.ts';

export interface SiteOptions {
  /** Each signs in with `passwordOf(name)`. */
  users?: string[];
  /** Content by path below the embedded store's directory, such as `alice/proj/a.txt`. A final `/` makes a folder. */
  files?: Record<string, string | Buffer>;
  /** Merged deeply over the defaults. With `store.url` there is no embedded store. */
  config?: Record<string, unknown>;
}

export function passwordOf(user: string) {
  return `${user}-password`;
}

export function basic(user: string, password = passwordOf(user)) {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

export function writeFiles(directory: string, files: Record<string, string | Buffer>) {
  for (const [path, content] of Object.entries(files)) {
    const file = join(directory, path);
    mkdirSync(path.endsWith('/') ? file : dirname(file), { recursive: true });
    if (!path.endsWith('/')) writeFileSync(file, content);
  }
}

export function merged(base, changes) {
  const isMap = (value) => value !== null && typeof value === 'object' && !Array.isArray(value);
  if (!isMap(base) || !isMap(changes)) return changes;
  const result = { ...base };
  for (const [key, value] of Object.entries(changes)) result[key] = merged(base[key], value);
  return result;
}

/** A scratch folder and the configuration of a sidecar in it, on a free loopback port, that may talk to loopback peers. */
export async function prepareSite({ users = [], files = {}, config = {} }: SiteOptions = {}) {
  const folder = scratchFolder();
  const port = await freePort();
  const embedded = config.store?.url === undefined;
  const directory = join(folder, 'files');
  mkdirSync(directory);
  writeFiles(directory, files);

  const defaults = {
    publicUrl: `http://127.0.0.1:${port}`,
    listen: `127.0.0.1:${port}`,
    dataDir: join(folder, 'data'),
    database: 'database' in config ? undefined : await projectDatabase(),
    store: embedded ? { directory } : {},
    users: Object.fromEntries(users.map((name) => [name, embedded ? { password: passwordOf(name) } : {}])),
    peers: { privateNetworks: ['127.0.0.0/8'], plainHttp: true },
  };
  const input = merged(defaults, config);
  return {
    folder,
    files: input.store.directory ?? directory,
    /** The configuration as a YAML file would hold it. */
    input,
    port: Number(input.listen.split(':').at(-1)),
    /** Where it listens, which differs from `publicUrl` behind a proxy. */
    url: `${input.tls ? 'https' : 'http'}://${input.listen}`,
    host: new URL(input.publicUrl).host,
  };
}
