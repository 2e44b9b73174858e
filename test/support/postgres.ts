import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { cleanUpLater, scratchFolder } from './cleanup.ts';
import { freePort, waitForPort } from './ports.ts';

function binaries() {
  const root = '/usr/lib/postgresql';
  const versions = existsSync(root) ? readdirSync(root).sort((a, b) => Number(b) - Number(a)) : [];
  const found = versions.map((version) => join(root, version, 'bin')).find((bin) => existsSync(join(bin, 'initdb')));
  if (!found) throw new Error('PostgreSQL is missing: install the Debian package postgresql');
  return found;
}

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid?.() !== 0) return {};
  const id = (flag: string) => Number(execFileSync('id', [flag, 'postgres']));
  return { uid: id('-u'), gid: id('-g') };
}

export async function query(url: string, text: string) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

/** Starts a server of its own on loopback, and returns its URL. */
export async function startPostgres() {
  const bin = binaries();
  const folder = scratchFolder();
  const as = { ...account(), cwd: folder };
  if (as.uid !== undefined) chownSync(folder, as.uid, as.gid);
  execFileSync(join(bin, 'initdb'), ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--locale=C', '-N'], as);

  const port = await freePort();
  const settings = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'fsync=off', 'max_connections=400'];
  const args = ['-D', 'data', '-p', String(port), ...settings.flatMap((setting) => ['-c', setting])];
  const server = spawn(join(bin, 'postgres'), args, { ...as, stdio: 'ignore' });
  const exited = once(server, 'exit');
  cleanUpLater(() => server.kill('SIGINT') && exited);

  const url = `postgres://test@127.0.0.1:${port}/postgres`;
  for (let tries = 0; ; tries++) {
    try {
      await query(url, 'select 1');
      return url;
    } catch (error) {
      if (tries === 600 || server.exitCode !== null) throw error;
      await setTimeout(100);
    }
  }
}

/** Makes an empty database on the server at `serverUrl`, and returns its URL. */
export async function createDatabase(serverUrl: string) {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  await query(serverUrl, `create database ${name}`);
  return new URL(name, serverUrl).href;
}

/** An empty PostgreSQL database in the `postgres` project; elsewhere undefined, which means SQLite. */
export async function projectDatabase() {
  const serverUrl = process.env.OCM_SIDECAR_TEST_POSTGRES;
  return serverUrl ? createDatabase(serverUrl) : undefined;
}

/** Starts a PgBouncer on loopback before the database at `url`, and returns the URL that leads through it. */
export async function startPgBouncer(url: string, mode: 'session' | 'transaction') {
  const [folder, port] = [scratchFolder(), await freePort()];
  const as = { ...account(), cwd: folder };
  if (as.uid !== undefined) chownSync(folder, as.uid, as.gid);
  const settings = `listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = ${mode}`;
  const target = `* = host=127.0.0.1 port=${new URL(url).port} user=test`;
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    `[databases]\n${target}\n[pgbouncer]\n${settings}\ndefault_pool_size = 40\n`,
  );
  const server = spawn('/usr/sbin/pgbouncer', ['pgbouncer.ini'], { ...as, stdio: 'ignore' });
  const exited = once(server, 'exit');
  cleanUpLater(() => server.kill('SIGKILL') && exited);
  await waitForPort(port, () => (server.exitCode === null ? undefined : 'pgbouncer ended'));
  return Object.assign(new URL(url), { port }).href;
}
