// Reads from a store on plain HTTP. undici gives each read from a socket a new buffer and passes it through a stream,
// which is a third of a small download's cost and three quarters of a large one's. These sockets reuse their buffers.
import type { IncomingHttpHeaders } from 'node:http';
import { connect, type Socket } from 'node:net';
import { type Exchange, type Flow, type StoreAnswer, unavailable } from './exchange.ts';
import { type ReplyEvents, ReplyReader } from './reply-reader.ts';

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

/** A request as it is sent, a character for each byte. */
export function writeRequest(method: string, target: string, headers: IncomingHttpHeaders, body?: string): string {
  if (NOT_IN_TARGET.test(target)) throw unavailable('the path cannot be sent');
  let head = `${method} ${target} HTTP/1.1\r\nconnection: keep-alive\r\n`;
  for (const name in headers) {
    const value = String(headers[name]);
    if (NOT_IN_HEADER.test(value)) throw unavailable(`the ${name} header cannot be sent`);
    head += `${name}: ${value}\r\n`;
  }
  if (body === undefined) return `${head}\r\n`;
  const bytes = Buffer.from(body).toString('latin1');
  return `${head}content-length: ${bytes.length}\r\n\r\n${bytes}`;
}

export interface LaneOptions {
  readonly host: string;
  readonly port: number;
  readonly connectMs: number;
  /** For the head of a reply, and then for each part of its body. */
  readonly replyMs: number;
  readonly idleMs: number;
}

/** What the lanes of one store have in common. */
interface Fleet extends LaneOptions {
  ownBuffers: number;
  onIdle(lane: Lane): void;
}

/** One connection, which carries one request at a time. */
class Lane implements Flow, ReplyEvents {
  readonly socket: Socket;
  readonly #fleet: Fleet;
  #current: { readonly exchange: Exchange; readonly reader: ReplyReader } | undefined;
  #ownBuffer: Buffer | undefined;
  /** Until the first byte of the reply. */
  #sendAgain: (() => void) | undefined;
  #paused = false;
  #waitedMs = 0;

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
    const onread = { buffer: () => this.#ownBuffer ?? SHARED_BUFFER, callback: this.#onRead };
    this.socket = connect({ host: fleet.host, port: fleet.port, noDelay: true, onread });
    this.socket.on('error', (error) => this.#retried() || this.abort(error));
    this.socket.on('end', () => this.#retried() || this.#read(undefined));
  }

  send(method: string, message: string, exchange: Exchange, sendAgain?: () => void): void {
    this.#current = { exchange, reader: new ReplyReader(method, this) };
    this.#sendAgain = sendAgain;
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
    exchange?.onResponseError(this, error);
  }

  onHead(status: number, headers: StoreAnswer['headers']): void {
    this.#waitedMs = 0;
    this.#current?.exchange.onResponseStart(this, status, headers);
  }

  onBody(part: Buffer): void {
    this.#waitedMs = 0;
    if (this.#ownBuffer) this.#current?.exchange.lend(this, part);
    else this.#current?.exchange.onResponseData(this, Buffer.from(part));
  }

  tick(): void {
    const { connectMs, replyMs, idleMs } = this.#fleet;
    // While the reader is busy, the silence is not the store's.
    this.#waitedMs = this.#paused ? 0 : this.#waitedMs + TICK_MS;
    const limit = this.socket.connecting ? connectMs : this.#current ? replyMs : idleMs;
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
    if (this.#ownBuffer || this.#fleet.ownBuffers === MAX_OWN_BUFFERS) return;
    this.#fleet.ownBuffers++;
    this.#ownBuffer = Buffer.allocUnsafeSlow(OWN_BUFFER_BYTES);
  }

  #dropOwnBuffer(): void {
    if (this.#ownBuffer) this.#fleet.ownBuffers--;
    this.#ownBuffer = undefined;
  }

  #finish(exchange: Exchange, reusable: boolean): void {
    this.#current = undefined;
    this.#dropOwnBuffer();
    this.#paused = false;
    if (reusable) this.#fleet.onIdle(this);
    else this.socket.destroy();
    exchange.onResponseEnd();
  }
}

export class Lanes {
  readonly #fleet: Fleet;
  readonly #all = new Set<Lane>();
  /** The latest to finish is used first, so that the rest can lapse. */
  #idle: Lane[] = [];
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  #closed = false;

  constructor(options: LaneOptions) {
    this.#fleet = { ...options, ownBuffers: 0, onIdle: (lane) => this.#idle.push(lane) };
  }

  /** `message` is from `writeRequest`. */
  send(method: string, message: string, exchange: Exchange): void {
    if (this.#closed) throw unavailable('the sidecar is stopping');
    let lane = this.#idle.pop();
    while (lane?.socket.destroyed) lane = this.#idle.pop();
    const sendAfresh = (): void => this.#open().send(method, message, exchange);
    if (lane) lane.send(method, message, exchange, sendAfresh);
    else sendAfresh();
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const lane of this.#all) lane.abort(new Error('the sidecar is stopping'));
  }

  #open(): Lane {
    const lane = new Lane(this.#fleet);
    this.#all.add(lane);
    lane.socket.once('close', () => this.#all.delete(lane));
    return lane;
  }

  #tick(): void {
    for (const lane of this.#all) lane.tick();
    this.#idle = this.#idle.filter(({ socket }) => !socket.destroyed);
  }
}
