// Reads from a store on plain HTTP. undici gives each read from a socket a new buffer and passes it through a stream,
// which is a third of a small download's cost and three quarters of a large one's. These sockets reuse their buffers.
import { connect, type Socket } from 'node:net';
import { type Exchange, type Flow, type StoreAnswer, unavailable } from './exchange.ts';
import { type ReplyEvents, ReplyReader } from './reply-reader.ts';

/** For every socket, since what is read into it is copied out at once. */
const SHARED_BUFFER = Buffer.allocUnsafeSlow(64 * 1024);
/** A download with this much to go has a buffer of its own, which is written to the client with no copy. */
export const LARGE_BYTES = 2 * 1024 * 1024;
const OWN_BUFFER_BYTES = 512 * 1024;
const TICK_MS = 500;

export interface LaneOptions {
  readonly host: string;
  readonly port: number;
  readonly connectMs: number;
  /** For the head of a reply, and then for each part of its body. */
  readonly replyMs: number;
  readonly idleMs: number;
}

/** One connection, which carries one request at a time. */
class Lane implements Flow, ReplyEvents {
  readonly socket: Socket;
  readonly #options: LaneOptions;
  readonly #onIdle: (lane: Lane) => void;
  #current: { readonly exchange: Exchange; readonly reader: ReplyReader } | undefined;
  #ownBuffer: Buffer | undefined;
  #paused = false;
  #waitedMs = 0;

  constructor(options: LaneOptions, onIdle: (lane: Lane) => void) {
    this.#options = options;
    this.#onIdle = onIdle;
    const onread = { buffer: () => this.#ownBuffer ?? SHARED_BUFFER, callback: this.#onRead };
    this.socket = connect({ host: options.host, port: options.port, noDelay: true, onread });
    this.socket.on('error', (error) => this.abort(error)).on('end', () => this.#read(undefined));
  }

  send(method: string, message: string, exchange: Exchange): void {
    this.#current = { exchange, reader: new ReplyReader(method, this) };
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
    const { connectMs, replyMs, idleMs } = this.#options;
    // While the reader is busy, the silence is not the store's.
    this.#waitedMs = this.#paused ? 0 : this.#waitedMs + TICK_MS;
    const limit = this.socket.connecting ? connectMs : this.#current ? replyMs : idleMs;
    if (this.#waitedMs > limit) this.abort(new Error(`it has been silent for ${limit / 1000} s`));
  }

  /** Returns whether to read on. */
  readonly #onRead = (length: number, buffer: Uint8Array): boolean => {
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
    else if (exchange.hasSink && reader.plainBytes >= LARGE_BYTES) {
      this.#ownBuffer ??= Buffer.allocUnsafeSlow(OWN_BUFFER_BYTES);
    }
  }

  #finish(exchange: Exchange, reusable: boolean): void {
    this.#current = undefined;
    this.#ownBuffer = undefined;
    this.#paused = false;
    if (reusable) this.#onIdle(this);
    else this.socket.destroy();
    exchange.onResponseEnd();
  }
}

export class Lanes {
  readonly #options: LaneOptions;
  readonly #all = new Set<Lane>();
  /** The latest to finish is used first, so that the rest can lapse. */
  #idle: Lane[] = [];
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  #closed = false;

  constructor(options: LaneOptions) {
    this.#options = options;
  }

  /** `message` is the whole request, a character for each byte. */
  send(method: string, message: string, exchange: Exchange): void {
    if (this.#closed) throw unavailable('the sidecar is stopping');
    let lane = this.#idle.pop();
    while (lane?.socket.destroyed) lane = this.#idle.pop();
    (lane ?? this.#open()).send(method, message, exchange);
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const lane of this.#all) lane.abort(new Error('the sidecar is stopping'));
  }

  #open(): Lane {
    const lane = new Lane(this.#options, (idle) => this.#idle.push(idle));
    this.#all.add(lane);
    lane.socket.once('close', () => this.#all.delete(lane));
    return lane;
  }

  #tick(): void {
    for (const lane of this.#all) lane.tick();
    this.#idle = this.#idle.filter(({ socket }) => !socket.destroyed);
  }
}
