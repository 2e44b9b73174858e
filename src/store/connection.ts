import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SecureContext } from 'node:tls';
import type { Config } from '../config/schema.ts';
import { pathFromUrl, pathToUrl, type SafePath } from '../dav/path.ts';
import { isCancelled } from '../files/cancel.ts';
import type { ConnectionPool } from '../files/dav/http/pool.ts';
import { type HttpRequest, SAFE_METHODS, writeRequest } from '../files/dav/http/request.ts';
import type { DavAnswer, DavReply, DavRequest } from '../files/dav/transport.ts';
import { unavailable } from '../files/errors.ts';
import { SidecarError } from '../lib/errors.ts';
import { trusting } from '../lib/trust.ts';
import { digestChallengeIn } from './digest.ts';
import type { Login } from './login.ts';
import { dialStore, STORE_FAILURES, storePool } from './pool.ts';

/** A request whose URL is given apart from it. */
type Sent = Omit<DavRequest, 'path' | 'isFolder' | 'body'> & Pick<HttpRequest, 'body'>;

/** One 503 takes a Nextcloud mount offline for ten minutes, so a store that is only restarting is waited for. */
const RETRY_DELAYS_MS = [50, 250, 700];
/** A request that failed after this long met a slow store, which asking again would only burden. */
const RETRY_WINDOW_MS = 2000;
const MAX_SERVER_NAMES = 8;

export class LoginRefused extends SidecarError {
  constructor() {
    const { status, code, message, details } = unavailable('the store refuses the service credentials (401)');
    super(status, code, message, details);
  }
}

/** The error for a status that says nothing about the request itself, as 501 and 507 do. */
export function troubleIn(method: string, status: number): SidecarError | undefined {
  if (status === 401) return new LoginRefused();
  const trouble = status >= 500 ? status !== 501 && status !== 507 : status === 407 || status === 408 || status === 429;
  return trouble ? unavailable(`${method} was answered with ${status}`) : undefined;
}

/** The address of the store, and the connections to it. */
export class Connection {
  readonly url: URL;
  /** The path of `url`. */
  readonly base: SafePath;
  readonly secureContext: SecureContext | undefined;
  readonly timeoutMs: number;
  /** Whether the store has asked for Digest, and offered no Basic. */
  digestOnly = false;
  readonly #prefix: string;
  readonly #host: string;
  readonly #pool: ConnectionPool;
  readonly #serverNames = new Set<string>();

  constructor(config: Config['store'] & { url: string }) {
    this.url = new URL(config.url.replace(/\/*$/, '/'));
    this.base = pathFromUrl(this.url.pathname);
    this.#prefix = this.url.pathname.slice(0, -1);
    this.secureContext = trusting('store.caFile', config.caFile);
    this.timeoutMs = config.timeoutSeconds * 1000;
    this.#host = this.url.host;
    this.#pool = storePool(this.url, this.secureContext, this.timeoutMs);
  }

  /** Grows at each sign that the store is another, or has been started anew. */
  get generation(): number {
    return this.#pool.outages + this.#serverNames.size;
  }

  /** The path of a resource's URL. */
  target(path: SafePath, isFolder = false): string {
    return this.#prefix + pathToUrl(path) + (isFolder || path.length === 0 ? '/' : '');
  }

  urlOf(path: SafePath, isFolder?: boolean): string {
    return this.url.origin + this.target(path, isFolder);
  }

  /** Sends only the head of a request, on a connection of its own, for a probe that breaks an upload off. */
  startRaw(login: Login, target: string, request: Sent): Socket {
    const head = writeRequest(this.#withLogin(login, target, request));
    const socket = dialStore(this.url, this.secureContext).on('error', () => {});
    socket.write(head, 'latin1');
    return socket;
  }

  close(): void {
    this.#pool.close();
  }

  /** Sends once, and again only to answer a Digest challenge. Any status is an answer. */
  async ask(login: Login, target: string, request: Sent): Promise<DavReply> {
    const reply = await this.exchange(login, target, request);
    return reply.status === 401 ? this.#answerChallenge(login, target, request, reply) : reply;
  }

  /** Retries a safe request briefly. Trouble is a 503. */
  async sendAs(login: Login, target: string, request: Sent): Promise<DavReply> {
    const started = performance.now();
    for (let attempt = 0; ; attempt++) {
      const delay = SAFE_METHODS.has(request.method) ? RETRY_DELAYS_MS[attempt] : undefined;
      try {
        let reply = await this.exchange(login, target, request);
        if (reply.status === 401) reply = await this.#answerChallenge(login, target, request, reply);
        const { status } = reply;
        if (status === 207) this.#noteServer(reply);
        const trouble = !(status === 500 && request.tentative) && troubleIn(request.method, status);
        if (!trouble) return reply;
        reply.discard();
        throw trouble;
      } catch (error) {
        const late = performance.now() - started > RETRY_WINDOW_MS;
        // Repeating a wrong password could lock the account.
        if (delay === undefined || late || error instanceof LoginRefused || isCancelled(request.cancel)) throw error;
      }
      await sleep(delay);
    }
  }

  /** Sends exactly once, as an upload must be. Any status is an answer. */
  exchange(login: Login, target: string, request: Sent): Promise<DavReply> {
    const options = { key: request.audience ?? login.key, failures: STORE_FAILURES, cancel: request.cancel };
    return this.#pool.send(this.#withLogin(login, target, request), options);
  }

  #withLogin(login: Login, target: string, { method, headers, body }: Sent): HttpRequest {
    const all = Object.assign({ host: this.#host }, headers, login.headersFor(method, target, this.digestOnly));
    return { method, target, headers: all, body };
  }

  /** A store forgets its nonces when it restarts, and may not call them stale. So only a new one's refusal counts. */
  async #answerChallenge(login: Login, target: string, request: Sent, refusal: DavReply): Promise<DavReply> {
    const challenge = digestChallengeIn(refusal.headers['www-authenticate']);
    const wasDigestOnly = this.digestOnly;
    if (!login.account || !(challenge || wasDigestOnly)) return refusal;
    refusal.discard();
    this.digestOnly = challenge !== undefined;
    login.challenge = challenge;
    return this.exchange(login, target, request);
  }

  #noteServer({ headers }: DavAnswer): void {
    if (this.#serverNames.size < MAX_SERVER_NAMES) this.#serverNames.add(String(headers.server));
  }
}
