import { once } from 'node:events';
import { createServer } from 'node:http';
import { vi } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { createPeers } from '../../src/peers/index.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { testRuntime } from '../support/runtime.ts';
import { merged } from '../support/site.ts';

/** The peers part alone, behind a server that publishes its discovery and keys for fake peers to check. */
export async function startPeers(config = {}) {
  const runtime = await testRuntime({ config });
  const own = {
    runtime,
    url: runtime.site.url,
    host: runtime.site.host,
    peers: await open(runtime),
    /** Forgets all that is not in the database. */
    async restart() {
      await own.peers.stop();
      own.peers = await open(runtime);
    },
    /** Replaces the changes of the last call, as an edited file would. */
    reload: (peers = {}) => runtime.settings.replace(configSchema.parse(merged(runtime.site.input, { peers }))),
    /** A request as an endpoint hands it over, signed as `peer` signs. */
    request(peer, { method = 'POST', path = '/ocm/shares', body = '{"a":1}', ...options } = {}) {
      const sent = method === 'GET' ? undefined : body;
      const headers = peer.sign(method, runtime.settings.current.publicUrl + path, sent, options);
      return { method, url: path, headers, body: Buffer.from(sent ?? '') };
    },
  };
  const server = createServer((request, response) => {
    response.end(JSON.stringify(request.url === '/ocm/jwks' ? own.peers.keys.jwks() : own.peers.ownDiscovery()));
  });
  await once(server.listen(runtime.site.port, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  return own;
}

async function open(runtime) {
  const peers = await createPeers(runtime);
  peers.start();
  cleanUpLater(() => peers.stop());
  return peers;
}

/** Stops both clocks that many seconds ahead. Real timers and restored mocks undo it. */
export function later(seconds: number) {
  const elapsed = performance.now() + seconds * 1000;
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + seconds * 1000 });
  vi.spyOn(performance, 'now').mockReturnValue(elapsed);
}

export const at = (peer) => ({ host: peer.host });
