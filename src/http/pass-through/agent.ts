import http from 'node:http';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import type { SecureContext } from 'node:tls';
import { KEEP_ALIVE_MS } from '../../files/dav/http/connection.ts';
import { MAX_KEYS } from '../../files/dav/http/pool.ts';

/** An agent for Node's own client that keeps a connection only for requests with the same key, as `ConnectionPool` does. */
export function keyedAgent(
  url: URL,
  secureContext: SecureContext | undefined,
  keyOf: (options: http.RequestOptions) => string,
): http.Agent {
  const pooling = { keepAlive: true, timeout: KEEP_ALIVE_MS };
  const agent = url.protocol === 'https:' ? new https.Agent({ ...pooling, secureContext }) : new http.Agent(pooling);
  const keep = agent.keepSocketAlive.bind(agent);
  return Object.assign(agent, {
    getName: keyOf,
    keepSocketAlive: (socket: Duplex) => Object.keys(agent.freeSockets).length < MAX_KEYS && keep(socket),
  });
}
