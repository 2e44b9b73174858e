import { STATUS_CODES } from 'node:http';
import { methodNotAllowed } from '../../dav/request.ts';
import type { Failures } from '../../files/dav/http/exchange.ts';
import type { DavAnswer } from '../../files/dav/transport.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import { connectionFailed } from '../../peers/errors.ts';
import { MAX_LISTING_BYTES } from './limits.ts';

const MAX_RETRY_AFTER_SECONDS = 3600;

export function badReply(peer: string, what: string, detail?: string): SidecarError {
  return new SidecarError(502, 'peer_bad_reply', `${peer} ${what}.`, { detail });
}

/** Our own words for a status that was not hoped for. Nothing that the peer wrote reaches the user. */
export function refusalBy(peer: string, status: number, headers: DavAnswer['headers'] = {}): SidecarError {
  const said = `answered ${status} ${STATUS_CODES[status] ?? ''}`.trim();
  if (status === 429 || status === 503) {
    const wait = Number(headers['retry-after']);
    const retryAfterSeconds = wait > 0 ? Math.min(wait, MAX_RETRY_AFTER_SECONDS) : undefined;
    return new SidecarError(503, 'peer_unavailable', `${peer} ${said}.`, { retryAfterSeconds });
  }
  if (status === 405) return methodNotAllowed(`${peer} ${said}.`);
  // A 401 or 407 would make the user's client ask for a password.
  const aboutRequest =
    (status >= 400 && status < 500 && status !== 401 && status !== 407) || [501, 507].includes(status);
  if (!aboutRequest) return badReply(peer, said);
  return new SidecarError(status, status === 404 ? 'not_found' : 'peer_declined', `${peer} ${said}.`);
}

/** `host` is where the share's files are, which need not be the peer's own name. */
export function failuresOf(peer: string, host: string): Failures {
  return {
    broken: (error, hasAnswered) =>
      hasAnswered ? badReply(peer, 'broke off its answer', messageOf(error)) : connectionFailed(host, error),
    tooSlow: () => new SidecarError(504, 'peer_too_slow', `${peer} answers too slowly.`),
    tooLarge: (bytes) => badReply(peer, `sent an answer of more than ${bytes} bytes`),
    maxListingBytes: MAX_LISTING_BYTES,
  };
}
