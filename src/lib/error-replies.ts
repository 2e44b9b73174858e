import type { ServerResponse } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { codeOf, SidecarError } from './errors.ts';
import type { RequestNote } from './request-note.ts';

const DEFAULT_RETRY_SECONDS = 30;

/** What the caller may be told of a failure. */
export function publicError(error: unknown, note: RequestNote): SidecarError {
  if (error instanceof SidecarError) return error;
  // Fastify's own refusals: a body that is too large, of an unknown type, or not JSON.
  const status = error instanceof Error && 'statusCode' in error ? Number(error.statusCode) : 500;
  if (error instanceof Error && codeOf(error)?.startsWith('FST_') && status >= 400 && status < 500) {
    return new SidecarError(status, 'bad_request', error.message);
  }
  return new SidecarError(500, 'internal_error', `Something went wrong. The log has it under request ${note.id}.`);
}

export function errorHeaders({ status, details }: SidecarError, note: RequestNote): Record<string, string> {
  const retryAfter = details.retryAfterSeconds ?? (status === 503 ? DEFAULT_RETRY_SECONDS : undefined);
  return {
    ...details.headers,
    ...(retryAfter === undefined ? {} : { 'retry-after': String(Math.ceil(retryAfter)) }),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    'x-request-id': note.id,
  };
}

/** Sends the error as plain text, because WebDAV clients show the body to their user as it is. */
export function sendTextError(response: ServerResponse, error: unknown, note: RequestNote): void {
  note.error ??= error;
  if (response.writableEnded) return;
  if (response.headersSent) {
    // Resetting the connection is the only way left to tell the client that the body is incomplete.
    response.destroy();
    return;
  }
  const shown = publicError(error, note);
  const body = `${[shown.message, shown.details.hint].filter(Boolean).join(' ')}\n`;
  for (const name of response.getHeaderNames()) response.removeHeader(name);
  response.writeHead(shown.status, {
    ...errorHeaders(shown, note),
    'content-type': 'text/plain; charset=utf-8',
    'content-length': Buffer.byteLength(body),
  });
  response.end(body);
}

/** OCM's error body, with our `code` and `hint` beside its fields. */
export function sendJsonError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  request.note.error = error;
  const shown = publicError(error, request.note);
  const { field, hint } = shown.details;
  const validationErrors = field === undefined ? undefined : [{ name: field, message: shown.message }];
  reply
    .code(shown.status)
    .headers(errorHeaders(shown, request.note))
    .type('application/json')
    .send({ code: shown.code, message: shown.message, hint, validationErrors });
}

export function notFound(): SidecarError {
  return new SidecarError(404, 'not_found', 'There is nothing at this address.');
}
