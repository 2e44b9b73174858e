import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchFolder } from '../test/support/cleanup.ts';
import { freePort } from '../test/support/ports.ts';
import { basic } from '../test/support/site.ts';
import { nginxCommand, required, runServer, type TestStore } from '../test/support/stores.ts';
import type { Endpoint } from './rig.ts';
import { nginxListen, type Tls } from './tls.ts';

const PROXIES = {
  nginx: (home, port, store, authorization, tls) =>
    nginxCommand(
      home,
      `upstream store { server ${store}; keepalive 64; keepalive_requests 10000000; }
      server {
        ${nginxListen(port, tls)}
        location / {
          proxy_pass ${tls ? 'https' : 'http'}://store; proxy_ssl_protocols TLSv1.3;
          proxy_http_version 1.1; proxy_request_buffering off; proxy_max_temp_file_size 0;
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
  'http-proxy': (_home, port, store, authorization, tls) => [
    process.execPath,
    fileURLToPath(new URL('bare-proxy.js', import.meta.url)),
    String(port),
    `${tls ? 'https' : 'http'}://${store}`,
    authorization,
    ...(tls ? [tls.caFile, tls.certFile, tls.keyFile] : []),
  ],
};

export type Rival = keyof typeof PROXIES | 'direct';

/**
 * The ways to `folder` on the store other than a sidecar: directly, or through a proxy that only adds a credential.
 * With `tls`, nginx and http-proxy use it on both sides.
 */
export async function startRivals(store: TestStore, folder: string, names: Rival[], tls?: Tls) {
  const authorization = basic(store.username, store.password);
  const endpoints: Record<string, Endpoint> = {};
  for (const name of names) {
    if (name === 'direct') {
      endpoints[name] = { url: store.url + folder, headers: { authorization }, pid: store.pid() };
      continue;
    }
    const [home, port] = [scratchFolder(), await freePort()];
    const command = PROXIES[name](home, port, `127.0.0.1:${store.port}`, authorization, tls);
    const { pid } = await runServer(command, port, { XDG_CONFIG_HOME: home, XDG_DATA_HOME: home });
    endpoints[name] = { url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}/dav/${folder}`, headers: {}, pid };
  }
  return endpoints;
}
