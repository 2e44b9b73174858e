import { once } from 'node:events';
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { stringify } from 'yaml';
import { type App, startApp } from '../app.ts';
import { loadConfig } from '../config/load.ts';
import { randomSecret } from '../crypto/secret.ts';
import { ApiClient } from './client.ts';

export interface DemoSite {
  readonly url: string;
  readonly user: string;
  readonly password: string;
  readonly address: string;
  readonly configFile: string;
  readonly logFile: string;
  readonly client: ApiClient;
  readonly app: App;
}

async function unusedPort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Starts a sidecar with an embedded store and one user, and writes a configuration file for the other commands. */
export async function startDemoSite(parent: string, name: string, files: Record<string, string>): Promise<DemoSite> {
  const user = name.toLowerCase();
  const folder = join(parent, user);
  for (const [path, content] of Object.entries(files)) {
    const file = join(folder, 'files', user, path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content);
  }

  const host = `127.0.0.1:${await unusedPort()}`;
  const url = `http://${host}`;
  const password = randomSecret(12);
  const configFile = join(folder, 'ocm-sidecar.yaml');
  const logFile = join(folder, 'sidecar.log');
  const settings = {
    publicUrl: url,
    name: `${name}'s site`,
    listen: host,
    store: { directory: './files' },
    users: { [user]: { name, password } },
    admins: [user],
    peers: { privateNetworks: ['127.0.0.0/8'], plainHttp: true },
  };
  writeFileSync(configFile, stringify(settings), { mode: 0o600 });

  const config = loadConfig(configFile);
  const app = await startApp(config, { logSink: { write: (line) => appendFileSync(logFile, line) } });
  const client = new ApiClient(config, user);
  return { url, user, password, address: `${user}@${host}`, configFile, logFile, client, app };
}
