import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { rootCertificates } from 'node:tls';
import { Pool } from 'undici';
import type { Config } from '../config/schema.ts';
import { pathFromUrl, pathToUrl, type SafePath } from '../dav/path.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import { type Cancel, Exchange, isCancelled, type StoreReply, unavailable } from './exchange.ts';
import { Lanes, writeRequest } from './lanes.ts';

export interface StoreRequest {
  /** Whose home the path is in: `{user}` in `store.headers`. */
  readonly user: string;
  readonly method: string;
  /** Below `store.url`, so it starts with the home. */
  readonly path: SafePath;
  /** Adds the trailing slash. */
  readonly isFolder?: boolean;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly cancel?: Cancel;
}

type StoreConfig = Config['store'];

const SAFE_METHODS = new Set(['GET', 'HEAD', 'PROPFIND', 'OPTIONS']);
/** One 503 takes a Nextcloud mount offline for ten minutes, so a store that is only restarting is waited for. */
const RETRY_DELAYS_MS = [50, 250, 700];
/** A request that failed after this long met a slow store, which asking again would only burden. */
const RETRY_WINDOW_MS = 2000;
const CONNECT_TIMEOUT_MS = 5000;
/** Below Apache's and lighttpd's 5 s. */
const KEEP_ALIVE_MS = 4000;
/** Copying or deleting a large tree is silent for far longer than a read. */
const WRITE_PATIENCE = 10;

export function basicAuthorization(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

function readCa(file: string | undefined): string[] | undefined {
  if (file === undefined) return undefined;
  try {
    const pem = readFileSync(file, 'utf8');
    if (!pem.includes('-----BEGIN CERTIFICATE-----')) throw new Error('it holds no PEM certificate');
    return [...rootCertificates, pem];
  } catch (error) {
    throw new SidecarError(500, 'bad_certificate', `Cannot use store.caFile: ${messageOf(error)}`);
  }
}

export function addressOf(url: URL): { host: string; port: number } {
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
  };
}

/** Undefined for an `https://` store: TLS goes on decrypting into a buffer after it has been told to pause. */
export function createLanes(url: URL, replyMs: number): Lanes | undefined {
  if (url.protocol === 'https:') return undefined;
  return new Lanes({ ...addressOf(url), connectMs: CONNECT_TIMEOUT_MS, replyMs, idleMs: KEEP_ALIVE_MS });
}

/** The error for a status that says nothing about the request itself, as 501 and 507 do. */
export function troubleIn(method: string, status: number): SidecarError | undefined {
  if (status === 401) return unavailable('the store refuses the service credentials (401)');
  const trouble = status >= 500 ? status !== 501 && status !== 507 : status === 407 || status === 408 || status === 429;
  return trouble ? unavailable(`${method} was answered with ${status}`) : undefined;
}

/** The address of the store, the connections to it, and the service credentials. */
export class Connection {
  readonly url: URL;
  /** The path of `url`. */
  readonly base: SafePath;
  readonly ca: string[] | undefined;
  readonly address: { readonly host: string; readonly port: number };
  readonly pool: Pool;
  readonly timeoutMs: number;
  readonly #prefix: string;
  readonly #lanes: Lanes | undefined;
  readonly #uploadAgent: http.Agent;
  readonly #fixed: Record<string, string> = { 'user-agent': 'ocm-sidecar' };
  readonly #perUser: [name: string, template: string][] = [];

  constructor(config: StoreConfig & { url: string }) {
    this.url = new URL(config.url.replace(/\/*$/, '/'));
    this.base = pathFromUrl(this.url.pathname);
    this.#prefix = this.url.pathname.slice(0, -1);
    this.ca = readCa(config.caFile);
    this.timeoutMs = config.timeoutSeconds * 1000;
    this.pool = new Pool(this.url.origin, {
      connect: { ca: this.ca, timeout: CONNECT_TIMEOUT_MS },
      bodyTimeout: this.timeoutMs,
      headersTimeout: this.timeoutMs,
    });
    const secure = this.url.protocol === 'https:';
    this.address = addressOf(this.url);
    this.#lanes = createLanes(this.url, this.timeoutMs);
    this.#uploadAgent = new (secure ? https : http).Agent({ keepAlive: true, timeout: KEEP_ALIVE_MS, ca: this.ca });
    const { username, password, token } = config;
    if (username !== undefined) this.#fixed.authorization = basicAuthorization(username, password ?? '');
    if (token !== undefined) this.#fixed.authorization = `Bearer ${token}`;
    for (const [name, value] of Object.entries(config.headers)) {
      if (value.includes('{user}')) this.#perUser.push([name.toLowerCase(), value]);
      else this.#fixed[name.toLowerCase()] = value;
    }
  }

  /** The path of a resource's URL. */
  target(path: SafePath, isFolder = false): string {
    return this.#prefix + pathToUrl(path) + (isFolder || path.length === 0 ? '/' : '');
  }

  urlOf(path: SafePath, isFolder?: boolean): string {
    return this.url.origin + this.target(path, isFolder);
  }

  credentials(user: string): Readonly<Record<string, string>> {
    if (this.#perUser.length === 0) return this.#fixed;
    // Header values travel as Latin-1, so this puts UTF-8 on the wire.
    const name = Buffer.from(user).toString('latin1');
    const filled = this.#perUser.map(([header, template]) => [header, template.replaceAll('{user}', () => name)]);
    return { ...this.#fixed, ...Object.fromEntries(filled) };
  }

  write(credentials: Readonly<Record<string, string>>, request: StoreRequest): string {
    const headers = Object.assign({ host: this.url.host }, request.headers, credentials);
    return writeRequest(request.method, this.target(request.path, request.isFolder), headers, request.body);
  }

  /** Uploads use Node's own client, which tells when it has done with each chunk. */
  startPut({ user, path, headers }: Omit<StoreRequest, 'method'>): http.ClientRequest {
    return (this.url.protocol === 'https:' ? https : http).request({
      ...this.address,
      agent: this.#uploadAgent,
      method: 'PUT',
      path: this.target(path),
      headers: { ...headers, ...this.credentials(user) },
      timeout: this.timeoutMs * WRITE_PATIENCE,
    });
  }

  close(): Promise<void> {
    this.#lanes?.close();
    this.#uploadAgent.destroy();
    return this.pool.destroy();
  }

  /** One attempt with exactly these credentials. Any status is an answer. */
  sendAs(credentials: Readonly<Record<string, string>>, request: StoreRequest): Promise<StoreReply> {
    const { method, headers, body } = request;
    const isSafe = SAFE_METHODS.has(method);
    return new Promise((resolve, reject) => {
      if (isSafe && this.#lanes) {
        return this.#lanes.send(
          method,
          this.write(credentials, request),
          new Exchange(resolve, reject, request.cancel),
        );
      }
      const options = {
        method,
        path: this.target(request.path, request.isFolder),
        headers: { ...headers, ...credentials },
        body,
        headersTimeout: isSafe ? this.timeoutMs : this.timeoutMs * WRITE_PATIENCE,
      };
      this.pool.dispatch(options, new Exchange(resolve, reject, request.cancel));
    });
  }

  /** Sends with the service credentials, and retries a safe request briefly. Trouble is a 503. */
  async send(request: StoreRequest): Promise<StoreReply> {
    const started = performance.now();
    for (let attempt = 0; ; attempt++) {
      let delay = SAFE_METHODS.has(request.method) ? RETRY_DELAYS_MS[attempt] : undefined;
      try {
        const reply = await this.sendAs(this.credentials(request.user), request);
        const trouble = troubleIn(request.method, reply.status);
        if (!trouble) return reply;
        reply.discard();
        // Repeating a wrong password could lock the service account.
        if (reply.status === 401) delay = undefined;
        throw trouble;
      } catch (error) {
        const late = performance.now() - started > RETRY_WINDOW_MS;
        if (delay === undefined || late || isCancelled(request.cancel)) throw error;
      }
      await sleep(delay);
    }
  }
}
