import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  lchownSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cleanUpLater, scratchFolder } from './cleanup.ts';
import { freePort, waitForPort } from './ports.ts';
import { passwordOf, writeFiles } from './site.ts';

export const STORE_KINDS = ['apache', 'nginx', 'rclone', 'lighttpd'] as const;
/** With those that a user's client cannot reach by Basic: one takes only Digest, and the other has no login. */
export const EVERY_STORE = [...STORE_KINDS, 'wsgidav-digest', 'xrootd'] as const;
export type StoreKind = (typeof EVERY_STORE)[number] | 'wsgidav';

export interface StoreOptions {
  /** Names, whose passwords are `passwordOf(name)`, or names with their passwords. Each gets a home folder. */
  users?: string[] | Record<string, string>;
  /** Contents by path below the store's root. A path that ends in `/` is an empty folder. */
  files?: Record<string, string | Buffer>;
}

export type TestStore = Awaited<ReturnType<typeof startStore>>;

/** Apache and XRootD refuse to serve as root, so under root they run as nobody. */
const NOBODY = 65534;
const IS_ROOT = process.getuid?.() === 0;
const SERVICE = { username: 'ocm', password: 'service-password' };

const WSGIDAV = fileURLToPath(new URL('../../node_modules/.cache/wsgidav/bin/wsgidav', import.meta.url));
/** XRootD listens on every address, unless it is handed a socket in the way of systemd's socket activation. */
const ON_LOOPBACK_SOCKET = `
import os, socket, sys
listener = socket.create_server(('127.0.0.1', int(sys.argv[1])))
os.dup2(listener.fileno(), 3)
os.set_inheritable(3, True)
os.execve(sys.argv[2], sys.argv[2:], {**os.environ, 'LISTEN_FDS': '1', 'LISTEN_PID': str(os.getpid())})`;

export function required(path: string, debianPackage: string) {
  if (!existsSync(path)) throw new Error(`${path} is missing: install the Debian package ${debianPackage}.`);
  return path;
}

/** A process and all that descend from it. */
export function withWorkers(pid: number): number[] {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
  return [pid, ...children.flatMap((child) => withWorkers(Number(child)))];
}

/** Runs a server until `stop()` or the end of the test file, and resolves once it listens on `port`. */
export async function runServer([program, ...args]: string[], port: number, env: Record<string, string> = {}) {
  const child = spawn(program as string, args, {
    stdio: ['ignore', 'ignore', 'pipe'],
    env: { ...process.env, ...env },
  });
  let output = '';
  child.stderr.on('data', (chunk) => {
    output = (output + chunk).slice(-4000);
  });
  const closed = new Promise((done) => child.once('close', done));
  const running = () => child.exitCode === null && child.signalCode === null;
  const kill = () => {
    if (!running()) return;
    // Paused first, so that it neither replaces nor reaps a worker meanwhile.
    child.kill('SIGSTOP');
    for (const pid of withWorkers(child.pid as number).reverse()) process.kill(pid, 'SIGKILL');
  };
  process.once('exit', kill);
  const stop = async () => {
    process.off('exit', kill);
    kill();
    await closed;
  };
  cleanUpLater(stop);
  await waitForPort(port, () => (running() ? undefined : `${program} did not start:\n${output}`));
  return { pid: child.pid as number, stop };
}

/** The part of an nginx configuration that keeps it inside `home`, with `http` as the body of its http block. */
export function nginxCommand(home: string, http: string, modules = '') {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((n) => `${n}_temp_path ${home}/run/${n};`);
  mkdirSync(join(home, 'run'), { recursive: true });
  writeFileSync(
    join(home, 'nginx.conf'),
    `${modules}
    ${IS_ROOT ? 'user root;' : ''}
    daemon off; worker_processes 1; worker_rlimit_nofile 8192; pid ${home}/run/nginx.pid; error_log stderr crit;
    events { worker_connections 4096; }
    http {
      access_log off; client_max_body_size 0; keepalive_requests 10000000; ${temporary.join(' ')}
      ${http}
    }`,
  );
  return [required('/usr/sbin/nginx', 'nginx-light'), '-e', 'stderr', '-c', join(home, 'nginx.conf')];
}

function wsgidavCommand(home: string, port: number, logins: string[][], scheme: 'basic' | 'digest') {
  if (!existsSync(WSGIDAV)) throw new Error(`${WSGIDAV} is missing: install it as .ci/run does.`);
  const isBasic = scheme === 'basic';
  const config = {
    host: '127.0.0.1',
    port,
    verbose: 1,
    server_args: { numthreads: 64, request_queue_size: 512 },
    provider_mapping: { '/dav': join(home, 'www/dav') },
    http_authenticator: { accept_basic: isBasic, accept_digest: !isBasic, default_to_digest: !isBasic },
    simple_dc: { user_mapping: { '*': Object.fromEntries(logins.map(([name, password]) => [name, { password }])) } },
    property_manager: true,
    lock_storage: true,
  };
  writeFileSync(join(home, 'wsgidav.json'), JSON.stringify(config));
  return [WSGIDAV, '--config', join(home, 'wsgidav.json')];
}

/** Each writes its configuration into `home` and returns its command. All serve `home/www/dav` at `/dav/`. */
const COMMANDS: Record<StoreKind, (home: string, port: number, logins: string[][]) => string[]> = {
  apache(home, port) {
    const program = required('/usr/sbin/apache2', 'apache2-bin');
    const auth = 'authn_core authn_file authz_core authz_user auth_basic';
    const modules = `mpm_event ${auth} dir mime negotiation dav dav_fs`.split(' ');
    writeFileSync(
      join(home, 'apache.conf'),
      `${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
      ${IS_ROOT ? `User #${NOBODY}\nGroup #${NOBODY}` : ''}
      ServerName 127.0.0.1
      Listen 127.0.0.1:${port}
      StartServers 1
      PidFile ${home}/run/apache.pid
      DefaultRuntimeDir ${home}/run
      ErrorLog ${home}/run/error.log
      DocumentRoot ${home}/www
      DavLockDB ${home}/run/locks
      LimitRequestBody 0
      TypesConfig /dev/null
      # Debian's own configuration has this.
      AddHandler type-map var
      <Directory ${home}/www/dav>
        Dav On
        AuthType Basic
        AuthName files
        AuthUserFile ${home}/htpasswd
        Require valid-user
      </Directory>`,
    );
    return [program, '-d', home, '-f', join(home, 'apache.conf'), '-DFOREGROUND'];
  },
  nginx(home, port) {
    const module = required('/usr/lib/nginx/modules/ngx_http_dav_ext_module.so', 'libnginx-mod-http-dav-ext');
    const http = `sendfile on; dav_ext_lock_zone zone=locks:1m;
      server {
        listen 127.0.0.1:${port} backlog=4096; root ${home}/www;
        location /dav {
          auth_basic files; auth_basic_user_file ${home}/htpasswd;
          dav_methods PUT DELETE MKCOL COPY MOVE; dav_ext_methods PROPFIND OPTIONS LOCK UNLOCK; dav_ext_lock zone=locks;
        }
      }`;
    return nginxCommand(home, http, `load_module ${module};`);
  },
  rclone(home, port) {
    const flags = ['--addr', `127.0.0.1:${port}`, '--baseurl', '/dav', '--htpasswd', join(home, 'htpasswd')];
    // By default rclone shows a change made on its disk only after five minutes.
    const fresh = ['--dir-cache-time', '0s', '--config', join(home, 'rclone.conf')];
    return [required('/usr/bin/rclone', 'rclone'), 'serve', 'webdav', join(home, 'www/dav'), ...flags, ...fresh];
  },
  lighttpd(home, port) {
    const program = required('/usr/sbin/lighttpd', 'lighttpd');
    required('/usr/lib/lighttpd/mod_webdav.so', 'lighttpd-mod-webdav');
    writeFileSync(
      join(home, 'lighttpd.conf'),
      `server.modules = ("mod_auth", "mod_authn_file", "mod_webdav")
      server.bind = "127.0.0.1"
      server.port = ${port}
      server.document-root = "${home}/www"
      server.upload-dirs = ("${home}/run")
      server.stat-cache-engine = "disable"
      auth.backend = "htpasswd"
      auth.backend.htpasswd.userfile = "${home}/htpasswd"
      $HTTP["url"] =~ "^/dav($|/)" {
        webdav.activate = "enable"
        webdav.sqlite-db-name = "${home}/run/webdav.db"
        auth.require = ("" => ("method" => "basic", "realm" => "files", "require" => "valid-user"))
      }`,
    );
    return [program, '-D', '-f', join(home, 'lighttpd.conf')];
  },
  wsgidav: (home, port, logins) => wsgidavCommand(home, port, logins, 'basic'),
  'wsgidav-digest': (home, port, logins) => wsgidavCommand(home, port, logins, 'digest'),
  xrootd(home, port) {
    const program = required('/usr/bin/xrootd', 'xrootd-server');
    writeFileSync(
      join(home, 'xrootd.conf'),
      `xrd.port ${port}
      xrd.protocol XrdHttp:${port} libXrdHttp.so
      all.export /dav
      oss.localroot ${home}/www
      all.adminpath ${home}/run
      all.pidpath ${home}/run
      `,
    );
    const user = IS_ROOT ? ['-R', 'nobody'] : [];
    return [
      'python3',
      '-c',
      ON_LOOPBACK_SOCKET,
      String(port),
      program,
      '-I',
      'v4',
      ...user,
      '-c',
      join(home, 'xrootd.conf'),
    ];
  },
};

function giveToNobody(path: string) {
  lchownSync(path, NOBODY, NOBODY);
  for (const entry of readdirSync(path, { withFileTypes: true })) {
    if (entry.isDirectory()) giveToNobody(join(path, entry.name));
    else lchownSync(join(path, entry.name), NOBODY, NOBODY);
  }
}

/** Starts a real WebDAV server on a free loopback port. Every account may reach the whole of `/dav/`. */
export async function startStore(kind: StoreKind, { users = ['alice'], files = {} }: StoreOptions = {}) {
  const home = scratchFolder();
  const directory = join(home, 'www/dav');
  const passwords = Array.isArray(users) ? Object.fromEntries(users.map((name) => [name, passwordOf(name)])) : users;
  const logins = Object.entries({ ...passwords, [SERVICE.username]: SERVICE.password });
  const digest = (password: string) => createHash('sha1').update(password).digest('base64');
  chmodSync(home, 0o755);
  for (const folder of [directory, join(home, 'run')]) mkdirSync(folder, { recursive: true });
  writeFileSync(join(home, 'htpasswd'), logins.map(([name, secret]) => `${name}:{SHA}${digest(secret)}\n`).join(''));

  /** Changes the store's disk directly, and leaves what it makes writable by the server. */
  function write(contents: NonNullable<StoreOptions['files']>) {
    writeFiles(directory, contents);
    if (IS_ROOT && (kind === 'apache' || kind === 'xrootd'))
      for (const folder of [directory, join(home, 'run')]) giveToNobody(folder);
  }
  write({ ...Object.fromEntries(Object.keys(passwords).map((name) => [`${name}/`, ''])), ...files });

  const port = await freePort();
  const command = COMMANDS[kind](home, port, logins);
  let server = await runServer(command, port);
  const url = `http://127.0.0.1:${port}/dav/`;
  const halt = () => server.stop();
  return {
    kind,
    url,
    port,
    ...SERVICE,
    /** The sidecar's `store` section for this server. */
    config: kind === 'xrootd' ? { url, open: true } : { url, ...SERVICE },
    /** The folder on disk that `url` serves. */
    directory,
    passwords,
    write,
    pid: () => server.pid,
    /** Kills the server and keeps its files, as an outage would. */
    halt,
    /** Starts it again on the same port, whether or not it is running. */
    async restart() {
      await halt();
      rmSync(join(home, 'run/apache.pid'), { force: true });
      server = await runServer(command, port);
    },
    /** Kills the server and removes its files. */
    async stop() {
      await halt();
      rmSync(home, { recursive: true, force: true });
    },
  };
}
