import { STATUS_CODES } from 'node:http';
import type { Dispatcher } from 'undici';
import { methodNotAllowed } from '../../dav/request.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';

export type Reply = Dispatcher.ResponseData;

const MAX_DISCARDED_BYTES = 64 * 1024;
const DISCARD_MS = 2_000;
const MAX_RETRY_AFTER_SECONDS = 3600;

/** Reads a short body to keep the connection, and cuts any other. */
export function discard(reply: Reply): void {
  const timer = setTimeout(() => reply.body.destroy(), DISCARD_MS).unref();
  const done = (): void => clearTimeout(timer);
  reply.body.dump({ limit: MAX_DISCARDED_BYTES }).then(done, done);
}

export function badReply(peer: string, what: string, detail?: string): SidecarError {
  return new SidecarError(502, 'peer_bad_reply', `${peer} ${what}.`, { detail });
}

/** Our own words for a status that was not hoped for. Nothing that the peer wrote reaches the user. */
export function failureOf(peer: string, reply: Reply): SidecarError {
  discard(reply);
  const status = reply.statusCode;
  const said = `answered ${status} ${STATUS_CODES[status] ?? ''}`.trim();
  if (status === 429 || status === 503) {
    const wait = Number(reply.headers['retry-after']);
    const retryAfterSeconds = wait > 0 ? Math.min(wait, MAX_RETRY_AFTER_SECONDS) : undefined;
    return new SidecarError(503, 'peer_unavailable', `${peer} ${said}.`, { retryAfterSeconds });
  }
  if (status === 405) return methodNotAllowed(`${peer} ${said}.`);
  // A 407 would make the client ask for a password, as a 401 would.
  const aboutRequest = (status >= 400 && status < 500 && status !== 407) || status === 501 || status === 507;
  if (!aboutRequest) return badReply(peer, said);
  const range = reply.headers['content-range'];
  const headers = status === 416 && typeof range === 'string' ? { 'content-range': range } : undefined;
  return new SidecarError(status, status === 404 ? 'not_found' : 'peer_declined', `${peer} ${said}.`, { headers });
}

/** A body that must end within `bytes` and `ms`. */
export async function* bounded(peer: string, { body }: Reply, bytes: number, ms: number): AsyncGenerator<Buffer> {
  const tooSlow = (): unknown => body.destroy(new SidecarError(504, 'peer_too_slow', `${peer} answers too slowly.`));
  const timer = setTimeout(tooSlow, ms).unref();
  let left = bytes;
  try {
    for await (const chunk of body) {
      left -= chunk.length;
      if (left < 0) throw badReply(peer, `sent an answer of more than ${bytes} bytes`);
      yield chunk;
    }
  } catch (error) {
    throw error instanceof SidecarError ? error : badReply(peer, 'broke off its answer', messageOf(error));
  } finally {
    clearTimeout(timer);
  }
}
