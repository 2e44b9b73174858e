import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Parts } from './parts.ts';
import { listenAt } from './server.ts';

/** Its own listener, so that the metrics are never reachable at the public address. */
export async function startMetricsServer(address: string, parts: Parts): Promise<{ stop(): Promise<void> }> {
  const { metrics } = parts;
  metrics.gauge('resident_memory_bytes', 'Memory in use by the process.', () => process.memoryUsage.rss());

  const server = createServer(async (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') {
      response.writeHead(404).end();
      return;
    }
    const text = await metrics.registry.metrics();
    response.writeHead(200, { 'content-type': metrics.registry.contentType }).end(text);
  });
  await listenAt(server, address, 'metrics.listen');

  return {
    async stop(): Promise<void> {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
