import { STATUS_CODES } from 'node:http';
import type { Writable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { methodNotAllowed } from '../../dav/request.ts';
import type { DavAnswer, DavReply } from '../../files/dav/transport.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import { relayBody } from '../../lib/relay.ts';
import { MAX_LISTING_BYTES } from './limits.ts';

const MAX_DISCARDED_BYTES = 64 * 1024;
const DISCARD_MS = 2_000;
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

/** A peer's reply. Whatever is read into memory or parsed has a limit on its size and its time. */
export class PeerReply implements DavReply {
  readonly status: number;
  readonly headers: DavAnswer['headers'];
  readonly #peer: string;
  readonly #body: Dispatcher.ResponseData['body'];
  readonly #release: () => void;
  #isRead = false;

  /** `release` is called once the caller's cancellation no longer matters. */
  constructor(peer: string, { statusCode, headers, body }: Dispatcher.ResponseData, release: () => void) {
    this.status = statusCode;
    this.headers = headers;
    this.#peer = peer;
    this.#release = release;
    // A failure may come before the first reader, who then learns of it.
    this.#body = body.on('error', () => {}).once('close', release);
  }

  sendTo(sink: Writable): Promise<void> {
    this.#isRead = true;
    return relayBody(this.#body, sink).catch((error: unknown) => Promise.reject(this.#failure(error)));
  }

  /** Without `patienceMs` it is a download, which may have any size. */
  async *chunks(patienceMs?: number, maxBytes = MAX_LISTING_BYTES): AsyncGenerator<Buffer> {
    this.#isRead = true;
    let timer: NodeJS.Timeout | undefined;
    try {
      if (patienceMs === undefined) return yield* this.#body;
      let [msLeft, bytes, since] = [patienceMs, 0, performance.now()];
      timer = this.#cutAfter(msLeft);
      for await (const chunk of this.#body) {
        clearTimeout(timer);
        msLeft -= performance.now() - since;
        bytes += chunk.length;
        if (bytes > maxBytes) throw badReply(this.#peer, `sent an answer of more than ${maxBytes} bytes`);
        if (msLeft <= 0) throw this.#tooSlow();
        yield chunk;
        since = performance.now();
        timer = this.#cutAfter(msLeft);
      }
    } catch (error) {
      throw this.#failure(error);
    } finally {
      clearTimeout(timer);
    }
  }

  async whole(maxBytes: number, patienceMs: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.chunks(patienceMs, maxBytes)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** Reads a short body to keep the connection, and cuts any other. */
  discard(): void {
    this.#release();
    if (this.#isRead) return void this.#body.destroy();
    this.#isRead = true;
    const timer = this.#cutAfter(DISCARD_MS);
    const done = (): void => clearTimeout(timer);
    this.#body.dump({ limit: MAX_DISCARDED_BYTES }).then(done, done);
  }

  #cutAfter(ms: number): NodeJS.Timeout {
    return setTimeout(() => this.#body.destroy(this.#tooSlow()), ms).unref();
  }

  #tooSlow(): SidecarError {
    return new SidecarError(504, 'peer_too_slow', `${this.#peer} answers too slowly.`);
  }

  #failure(error: unknown): SidecarError {
    return error instanceof SidecarError ? error : badReply(this.#peer, 'broke off its answer', messageOf(error));
  }
}
