import type { IncomingMessage, ServerResponse } from 'node:http';
import Fastify, { type FastifyInstance, type FastifyRequest } from 'fastify';
import { notFound, sendJsonError, sendTextError } from '../lib/error-replies.ts';
import { SidecarError } from '../lib/errors.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { Services } from './services.ts';

declare module 'fastify' {
  interface FastifyRequest {
    readonly note: RequestNote;
  }
}

export type RouteGroup = (server: FastifyInstance, services: Services) => void | Promise<void>;

export interface Routes {
  handle(request: IncomingMessage, response: ServerResponse, note: RequestNote): void;
  stop(): Promise<void>;
}

const MAX_BODY_BYTES = 256 * 1024;

function noCompiler(): never {
  throw new Error('a route has a JSON schema, but no compiler is set up');
}

/** Serves everything but WebDAV. Each group of routes has a Fastify scope, so its parsers and hooks stay its own. */
export async function createRoutes(services: Services, groups: readonly RouteGroup[]): Promise<Routes> {
  const notes = new WeakMap<IncomingMessage, RequestNote>();
  const server = Fastify({
    bodyLimit: MAX_BODY_BYTES,
    // Routes are validated by zod. Left to its defaults, Fastify would load two schema compilers that nothing uses.
    schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
    routerOptions: { maxParamLength: 1024 },
    // Fastify's own message repeats the URL, whose query may hold a token.
    frameworkErrors(_error, request, reply): void {
      const note = notes.get(request.raw);
      if (note) sendTextError(reply.raw, new SidecarError(400, 'bad_url', 'The URL is malformed or too long.'), note);
    },
  });
  server.decorateRequest('note', {
    getter(this: FastifyRequest): RequestNote {
      return notes.get(this.raw) as RequestNote;
    },
  });
  server.setErrorHandler(sendJsonError);
  server.setNotFoundHandler((request, reply) => sendJsonError(notFound(), request, reply));
  for (const group of groups) server.register(async (scope) => group(scope, services));
  await server.ready();

  return {
    handle(request, response, note): void {
      notes.set(request, note);
      server.routing(request, response);
    },
    stop: () => server.close(),
  };
}
