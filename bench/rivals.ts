import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchFolder } from '../test/support/cleanup.ts';
import { freePort } from '../test/support/ports.ts';
import { basic } from '../test/support/site.ts';
import { nginxCommand, required, runServer, type TestStore } from '../test/support/stores.ts';
import type { Endpoint } from './rig.ts';

const PROXIES = {
  nginx: (home, port, store, authorization) =>
    nginxCommand(
      home,
      `upstream store { server ${store}; keepalive 64; keepalive_requests 10000000; }
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass http://store; proxy_http_version 1.1; proxy_request_buffering off; proxy_max_temp_file_size 0;
          proxy_set_header Connection ""; proxy_set_header Authorization "${authorization}";
        }
      }`,
    ),
  Caddy(home, port, store, authorization) {
    const file = join(home, 'Caddyfile');
    const proxy = `reverse_proxy ${store} {\nheader_up Authorization "${authorization}"\n}`;
    writeFileSync(file, `{\nadmin off\nauto_https off\n}\nhttp://127.0.0.1:${port} {\nbind 127.0.0.1\n${proxy}\n}\n`);
    return [required('/usr/bin/caddy', 'caddy'), 'run', '--config', file, '--adapter', 'caddyfile'];
  },
  'http-proxy': (_home, port, store, authorization) => [
    process.execPath,
    fileURLToPath(new URL('bare-proxy.js', import.meta.url)),
    String(port),
    `http://${store}`,
    authorization,
  ],
};

export type Rival = keyof typeof PROXIES | 'direct';

/** The ways to `folder` on the store other than a sidecar: directly, or through a proxy that only adds a credential. */
export async function startRivals(store: TestStore, folder: string, names: Rival[]) {
  const authorization = basic(store.username, store.password);
  const endpoints: Record<string, Endpoint> = {};
  for (const name of names) {
    if (name === 'direct') {
      endpoints[name] = { url: store.url + folder, headers: { authorization }, pid: store.pid() };
      continue;
    }
    const [home, port] = [scratchFolder(), await freePort()];
    const command = PROXIES[name](home, port, `127.0.0.1:${store.port}`, authorization);
    const { pid } = await runServer(command, port, { XDG_CONFIG_HOME: home, XDG_DATA_HOME: home });
    endpoints[name] = { url: `http://127.0.0.1:${port}/dav/${folder}`, headers: {}, pid };
  }
  return endpoints;
}
