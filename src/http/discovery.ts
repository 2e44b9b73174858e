import type { FastifyInstance } from 'fastify';
import type { Services } from './services.ts';

export function discoveryRoutes(server: FastifyInstance, { peers, log }: Services): void {
  // Other servers' WAYF pages may read these from a browser.
  server.addHook('onRequest', async (_request, reply) => {
    reply.headers({ 'access-control-allow-origin': '*', 'cache-control': 'no-cache' });
  });

  server.get('/.well-known/ocm', () => peers.ownDiscovery());
  for (const path of ['/ocm-provider', '/ocm-provider/']) server.get(path, () => peers.ownDiscovery(true));

  for (const path of ['/ocm/jwks', '/.well-known/jwks.json']) {
    server.get(path, async () => {
      // Another replica may have signed with a new key before we heard of it.
      await peers.keys.reload().catch((error) => log.warn({ err: error }, 'cannot read the signing keys'));
      return peers.keys.jwks();
    });
  }
}
