import type { FastifyInstance } from 'fastify';
import type { Services } from './services.ts';

export function discoveryRoutes(server: FastifyInstance, { peers, log }: Services): void {
  // Another server's "Where are you from?" page may read these documents from a browser.
  server.addHook('onRequest', async (_request, reply) => {
    reply.headers({ 'access-control-allow-origin': '*', 'cache-control': 'no-cache' });
  });

  server.get('/.well-known/ocm', () => peers.ownDiscovery());
  for (const path of ['/ocm-provider', '/ocm-provider/']) server.get(path, () => peers.ownDiscovery(true));

  for (const path of ['/ocm/jwks', '/.well-known/jwks.json']) {
    server.get(path, async () => {
      // Read the keys again, because another replica may have signed with a new one before this one heard of it.
      await peers.keys.reload().catch((error) => log.warn({ err: error }, 'cannot read the signing keys'));
      return peers.keys.jwks();
    });
  }
}
