// undici gives each read from a socket a new buffer and passes it through a stream, which is a third of a small
// download's cost and three quarters of a large one's. These sockets reuse their buffers.
import type { IncomingHttpHeaders } from 'node:http';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import type { DavAnswer } from '../files/dav/transport.ts';
import { unavailable } from '../files/errors.ts';
import { BoundedMap } from '../lib/bounded-map.ts';
import { codeOf } from '../lib/errors.ts';
import { KEEP_ALIVE_MS, MAX_KEYS } from './agent.ts';
import type { Exchange, Flow } from './exchange.ts';
import { type ReplyEvents, ReplyReader } from './reply-reader.ts';

export const SAFE_METHODS = new Set(['GET', 'HEAD', 'PROPFIND', 'OPTIONS']);
/** Copying or deleting a large tree is silent for this many times as long as a read. */
export const WRITE_PATIENCE = 10;
const CONNECT_TIMEOUT_MS = 5000;
/** For every socket, since what is read into it is copied out at once. */
const SHARED_BUFFER = Buffer.allocUnsafeSlow(64 * 1024);
/** A download with this much to go has a buffer of its own, which is written to the client with no copy. */
export const LARGE_BYTES = 2 * 1024 * 1024;
const OWN_BUFFER_BYTES = 512 * 1024;
/** Slow readers keep theirs for long. Further downloads are copied, as small ones are. */
export const MAX_OWN_BUFFERS = 32;
const TICK_MS = 500;
const NOT_IN_HEADER = /[^\t -~\x80-\xFF]/;
const NOT_IN_TARGET = /[^!-~\x80-\xFF]/;

const capitalisedNames = new BoundedMap<string, string>(256);

/** Header names ignore case, but XRootD reads `Depth` and not `depth`. */
export function capitalised(name: string): string {
  let written = capitalisedNames.get(name);
  if (written === undefined) {
    written = name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
    capitalisedNames.set(name, written);
  }
  return written;
}

export function addressOf(url: URL): { host: string; port: number } {
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
  };
}

/** A request as it is sent, a character for each byte. */
export function writeRequest(method: string, target: string, headers: IncomingHttpHeaders, body?: string): string {
  if (NOT_IN_TARGET.test(target)) throw unavailable('the path cannot be sent');
  let head = `${method} ${target} HTTP/1.1\r\nConnection: keep-alive\r\n`;
  for (const name in headers) {
    const value = String(headers[name]);
    if (NOT_IN_HEADER.test(value)) throw unavailable(`the ${name} header cannot be sent`);
    head += `${capitalised(name)}: ${value}\r\n`;
  }
  if (body === undefined) return `${head}\r\n`;
  const bytes = Buffer.from(body).toString('latin1');
  return `${head}Content-Length: ${bytes.length}\r\n\r\n${bytes}`;
}

/** One connection, which carries one request at a time. */
class PooledConnection implements Flow, ReplyEvents {
  readonly socket: Socket;
  readonly key: string | undefined;
  readonly #pool: ConnectionPool;
  #current: { readonly exchange: Exchange; readonly reader: ReplyReader } | undefined;
  #ownBuffer: Buffer | undefined;
  /** Until the first byte of the reply. */
  #sendAgain: (() => void) | undefined;
  #paused = false;
  #waitedMs = 0;
  #replyMs = 0;

  constructor(pool: ConnectionPool, key: string | undefined) {
    this.#pool = pool;
    this.key = key;
    if (pool.isSecure) {
      // TLS would go on decrypting into a buffer of ours after it has been told to pause.
      this.socket = pool.dial().on('data', (bytes: Buffer) => this.#onRead(bytes.length, bytes) || this.socket.pause());
    } else {
      this.socket = pool.dial({ buffer: () => this.#ownBuffer ?? SHARED_BUFFER, callback: this.#onRead });
    }
    this.socket.on('error', (error) => {
      if (codeOf(error) === 'ECONNREFUSED') pool.outages++;
      if (!this.#retried()) this.abort(error);
    });
    this.socket.on('end', () => this.#retried() || this.#read(undefined));
  }

  send(method: string, message: string, exchange: Exchange, sendAgain?: () => void): void {
    const isSafe = SAFE_METHODS.has(method);
    this.#current = { exchange, reader: new ReplyReader(method, this) };
    this.#sendAgain = isSafe ? sendAgain : undefined;
    this.#replyMs = this.#pool.replyMs * (isSafe ? 1 : WRITE_PATIENCE);
    this.#waitedMs = 0;
    exchange.onRequestStart(this);
    if (this.#current) this.socket.write(message, 'latin1');
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.socket.resume();
  }

  abort(error: Error): void {
    const exchange = this.#current?.exchange;
    this.#current = undefined;
    this.#dropOwnBuffer();
    this.socket.destroy();
    exchange?.onResponseError(error);
  }

  onHead(status: number, headers: DavAnswer['headers']): void {
    this.#waitedMs = 0;
    this.#current?.exchange.onResponseStart(status, headers);
  }

  onBody(part: Buffer): void {
    this.#waitedMs = 0;
    if (this.#ownBuffer) this.#current?.exchange.lend(this, part);
    else this.#current?.exchange.onResponseData(this, Buffer.from(part));
  }

  tick(): void {
    // While the reader is busy, the silence is not the store's.
    this.#waitedMs = this.#paused ? 0 : this.#waitedMs + TICK_MS;
    const limit = this.socket.connecting ? CONNECT_TIMEOUT_MS : this.#current ? this.#replyMs : KEEP_ALIVE_MS;
    if (this.#waitedMs > limit) this.abort(new Error(`it has been silent for ${limit / 1000} s`));
  }

  /** Returns whether to read on. */
  readonly #onRead = (length: number, buffer: Uint8Array): boolean => {
    this.#sendAgain = undefined;
    this.#read((buffer as Buffer).subarray(0, length));
    return !this.#paused;
  };

  /** Undefined is the end of the connection. */
  #read(bytes: Buffer | undefined): void {
    if (!this.#current) return void this.socket.destroy();
    const { exchange, reader } = this.#current;
    try {
      if (bytes) reader.write(bytes);
      else reader.close();
    } catch (error) {
      this.abort(error as Error);
    }
    if (!this.#current) return;
    if (reader.done) this.#finish(exchange, reader.reusable);
    else if (exchange.hasSink && reader.plainBytes >= LARGE_BYTES) this.#takeOwnBuffer();
  }

  /** The store may close an idle connection just as it is used again. */
  #retried(): boolean {
    const sendAgain = this.#current && this.#sendAgain;
    if (!sendAgain) return false;
    this.#current = undefined;
    this.socket.destroy();
    sendAgain();
    return true;
  }

  #takeOwnBuffer(): void {
    if (this.#ownBuffer || this.#pool.isSecure || this.#pool.ownBuffers === MAX_OWN_BUFFERS) return;
    this.#pool.ownBuffers++;
    this.#ownBuffer = Buffer.allocUnsafeSlow(OWN_BUFFER_BYTES);
  }

  #dropOwnBuffer(): void {
    if (this.#ownBuffer) this.#pool.ownBuffers--;
    this.#ownBuffer = undefined;
  }

  #finish(exchange: Exchange, reusable: boolean): void {
    this.#current = undefined;
    this.#dropOwnBuffer();
    this.#paused = false;
    if (reusable && this.key !== undefined) this.#pool.keep(this.key, this);
    else this.socket.destroy();
    exchange.onResponseEnd();
  }
}

/**
 * Connections to the store. HTTP/1.1 cannot tell which request a reply belongs to, so a second reply that a faulty
 * store sends late would pass for the next request's. A connection is therefore kept only for requests with one key.
 */
export class ConnectionPool {
  readonly isSecure: boolean;
  /** For the head of a reply, and then for each part of its body. */
  readonly replyMs: number;
  /** How many connections the store has refused. */
  outages = 0;
  ownBuffers = 0;
  readonly #address: { readonly host: string; readonly port: number };
  readonly #secureContext: SecureContext | undefined;
  readonly #all = new Set<PooledConnection>();
  /** The latest to finish is used first, so that the rest can lapse. */
  readonly #idle = new Map<string | undefined, PooledConnection[]>();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  #closed = false;

  constructor(url: URL, secureContext: SecureContext | undefined, replyMs: number) {
    this.isSecure = url.protocol === 'https:';
    this.replyMs = replyMs;
    this.#address = addressOf(url);
    this.#secureContext = secureContext;
  }

  /** `message` is from `writeRequest`. Without a key, its connection is new and is not kept. */
  send(key: string | undefined, method: string, message: string, exchange: Exchange): void {
    if (this.#closed) throw unavailable('the sidecar is stopping');
    const idle = this.#idle.get(key);
    let kept = idle?.pop();
    while (kept?.socket.destroyed) kept = idle?.pop();
    const sendAfresh = (): void => this.#open(key).send(method, message, exchange);
    if (kept) kept.send(method, message, exchange, sendAfresh);
    else sendAfresh();
  }

  /** A socket to the store that is not in the pool. */
  dial(onread?: OnReadOpts): Socket {
    if (!this.isSecure) return connect({ ...this.#address, noDelay: true, onread });
    const servername = isIP(this.#address.host) ? undefined : this.#address.host;
    return connectTls({ ...this.#address, servername, secureContext: this.#secureContext }).setNoDelay();
  }

  keep(key: string, connection: PooledConnection): void {
    const idle = this.#idle.get(key);
    if (idle) return void idle.push(connection);
    this.#idle.set(key, [connection]);
    if (this.#idle.size <= MAX_KEYS) return;
    for (const [oldest, lapsed] of this.#idle) {
      for (const { socket } of lapsed) socket.destroy();
      return void this.#idle.delete(oldest);
    }
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const connection of this.#all) connection.abort(new Error('the sidecar is stopping'));
  }

  #open(key: string | undefined): PooledConnection {
    const connection = new PooledConnection(this, key);
    this.#all.add(connection);
    connection.socket.once('close', () => this.#all.delete(connection));
    return connection;
  }

  #tick(): void {
    for (const connection of this.#all) connection.tick();
    for (const [key, idle] of this.#idle) {
      const open = idle.filter(({ socket }) => !socket.destroyed);
      if (open.length > 0) this.#idle.set(key, open);
      else this.#idle.delete(key);
    }
  }
}
