import type { FastifyInstance } from 'fastify';
import { SANDBOX_HEADERS } from '../dav/headers.ts';
import { notFound } from '../lib/error-replies.ts';
import { normalise } from './pass-through/scope.ts';
import type { Services } from './services.ts';
import type { Answer, Handler } from './well-known/handler.ts';
import { hostMeta, hostMetaJson, webFinger } from './well-known/links.ts';
import { askStore } from './well-known/store.ts';

const CHAIN: readonly Handler[] = [askStore, webFinger, hostMeta, hostMetaJson];

/** Discovery and the keys have their own routes. Other spellings of those paths must not reach the store. */
const OURS = ['ocm', 'jwks.json'];

/** Serves the other paths below `/.well-known/`. Each handler sees the answer so far, and may replace it. */
export function wellKnownRoutes(server: FastifyInstance, services: Services): void {
  // Calendar and contact clients start with a PROPFIND here, and expect a redirect.
  if (!server.supportedMethods.includes('PROPFIND')) server.addHttpMethod('PROPFIND');

  server.route({
    method: ['GET', 'HEAD', 'PROPFIND'],
    url: '/.well-known/*',
    async handler(request, reply) {
      const path = normalise(request.url);
      if (OURS.includes(path[1]?.toLowerCase() ?? '')) throw notFound();
      const question = {
        method: request.method === 'PROPFIND' ? ('PROPFIND' as const) : ('GET' as const),
        name: path.slice(1).join('/'),
        target: request.url,
        query: new URL(request.url, services.settings.current.publicUrl).searchParams,
        accept: request.headers.accept,
      };

      let answer: Answer | undefined;
      for (const handler of CHAIN) answer = await handler(services, question, answer);
      if (!answer) throw notFound();
      return reply.code(answer.status).headers(answer.headers).headers(SANDBOX_HEADERS).send(answer.body);
    },
  });
}
