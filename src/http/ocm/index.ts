import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { errorHeaders, publicError } from '../../lib/error-replies.ts';
import { TOKEN_ERRORS } from '../../ocm/token.ts';
import type { PeerRequest } from '../../sharing/index.ts';
import type { Services } from '../services.ts';

const MAX_MESSAGE_BYTES = 64 * 1024;
const MAX_TOKEN_REQUEST_BYTES = 8 * 1024;

const NO_STORE = { 'cache-control': 'no-store', pragma: 'no-cache' };
const NO_BODY = Buffer.alloc(0);

function peerRequest({ method, url, raw, body, note }: FastifyRequest): PeerRequest {
  return { method, url, headers: raw.headers, body: Buffer.isBuffer(body) ? body : NO_BODY, note };
}

/** The API that peers call. */
export function ocmRoutes(server: FastifyInstance, { sharing, metrics }: Services): void {
  const { endpoints } = sharing;
  const message = { bodyLimit: MAX_MESSAGE_BYTES };

  // Keep each body as bytes, whatever its Content-Type: a signature covers the bytes, and peers often send a wrong
  // type.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));

  // Fastify answers 415 to a malformed type such as `json`, so hide it from Fastify. The signed raw headers stay
  // intact.
  server.addHook('onRequest', (request, _reply, done) => {
    if (request.raw.headers['content-type']?.includes('/') === false)
      request.headers = { 'content-type': 'text/plain' };
    done();
  });

  function sendOAuthError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
    request.note.error = error;
    const shown = publicError(error, request.note);
    const isTemporary = shown.status === 429 || shown.status >= 500;
    const otherwise = isTemporary ? 'temporarily_unavailable' : 'invalid_request';
    const code = TOKEN_ERRORS.find((known) => known === shown.code) ?? otherwise;
    metrics.tokens.inc({ result: code });
    reply
      .code(shown.status)
      .headers(errorHeaders(shown, request.note))
      .send({ error: code, error_description: shown.message });
  }

  server.post('/ocm/shares', message, async (request, reply) => {
    return reply.code(201).send(await endpoints.share(peerRequest(request)));
  });

  server.post('/ocm/notifications', message, async (request, reply) => {
    await endpoints.notification(peerRequest(request));
    return reply.code(201).send({});
  });

  server.post('/ocm/invite-accepted', message, async (request, reply) => {
    const { status, body } = await endpoints.inviteAccepted(peerRequest(request));
    return reply.code(status).send(body);
  });

  server.post(
    '/ocm/token',
    { bodyLimit: MAX_TOKEN_REQUEST_BYTES, errorHandler: sendOAuthError },
    async (request, reply) => {
      const token = await endpoints.token(peerRequest(request));
      metrics.tokens.inc({ result: 'issued' });
      return reply.headers(NO_STORE).send(token);
    },
  );

  server.get('/ocm/journal', { exposeHeadRoute: false }, async (request, reply) => {
    const entries = await endpoints.journal(peerRequest(request));
    return reply
      .headers(NO_STORE)
      .type('application/json')
      .send(Readable.from(entries, { objectMode: false }));
  });
}
