import type { OnReadOpts, Socket } from 'node:net';
import { codeOf } from '../../../lib/errors.ts';
import { writeSoon } from '../../../lib/write-soon.ts';
import type { DavAnswer } from '../transport.ts';
import { DownloadBuffer, LARGE_BYTES, READ_BYTES } from './download-buffer.ts';
import type { Exchange, Flow } from './exchange.ts';
import { ReadPacer } from './read-pacer.ts';
import { type ReplyEvents, ReplyReader } from './reply-reader.ts';
import { type BodySink, type HttpRequest, isChunked, SAFE_METHODS, writeRequest } from './request.ts';

/** Below the five seconds after which Apache and lighttpd close an idle connection. */
export const KEEP_ALIVE_MS = 4000;
export const TICK_MS = 100;
/** How long a download's reader must have taken nothing, or a short read have had no reply, to count as stuck. */
const STUCK_MS = 200;
/** An idle connection is closed this long before the server has said that it will close it. */
const KEEP_ALIVE_MARGIN_MS = 1000;
/** For every socket, since what is read into it is copied out at once. */
const SHARED_BUFFER = Buffer.allocUnsafeSlow(READ_BYTES);
const pacer = new ReadPacer();

/** How one server is reached, and how long it may be silent. */
export interface Server {
  /** A socket that is ready to be written to. It may ignore `onread` and emit `data`. */
  dial(onread: OnReadOpts): Promise<Socket>;
  /** For the head of a reply to a read, and then for each part of its body. */
  readonly readMs: number;
  readonly writeMs: number;
}

interface Pool {
  readonly server: Server;
  outages: number;
  keep(key: string, connection: Connection): void;
}

interface Current {
  readonly request: HttpRequest;
  readonly exchange: Exchange;
  readonly reader: ReplyReader;
  /** Whether any of the request has been written. */
  isBegun: boolean;
  isSent: boolean;
  /** Sends it on a new connection. Set for a short read, until the first byte of its reply. */
  sendElsewhere: (() => void) | undefined;
}

function idleLimitOf(keepAlive: DavAnswer['headers'][string]): number {
  const seconds = /\btimeout=(\d+)/i.exec(String(keepAlive))?.[1];
  return seconds ? Math.min(KEEP_ALIVE_MS, Number(seconds) * 1000 - KEEP_ALIVE_MARGIN_MS) : KEEP_ALIVE_MS;
}

/** One connection, which carries one request at a time. */
export class Connection implements Flow, ReplyEvents {
  isClosed = false;
  readonly #pool: Pool;
  readonly #key: string | undefined;
  #socket: Socket | undefined;
  #isSecure = false;
  #current: Current | undefined;
  #buffer: DownloadBuffer | undefined;
  /** Set until the request is written, and for a read until the first byte of its reply. */
  #sendAgain: (() => void) | undefined;
  /** The last reply's `Keep-Alive` header. */
  #keepAlive: DavAnswer['headers'][string];
  #paused = false;
  #waitsForPacer = false;
  #waitedMs = 0;
  #pausedMs = 0;
  #silenceMs = 0;

  constructor(pool: Pool, key: string | undefined) {
    this.#pool = pool;
    this.#key = key;
    // TLS goes on decrypting after it has been told to pause, so it must not write into a buffer that is lent out.
    const buffer = (): Buffer => (this.#isSecure ? undefined : this.#buffer?.bytes) ?? SHARED_BUFFER;
    pool.server.dial({ buffer, callback: this.#onRead }).then(this.#onConnected, this.#onError);
  }

  /** `sendAgain` is called if this connection turns out to be unusable while the request can safely be repeated. */
  send(request: HttpRequest, exchange: Exchange, sendAgain?: () => void, sendElsewhere?: () => void): void {
    const isSafe = SAFE_METHODS.has(request.method);
    this.#current = {
      request,
      exchange,
      reader: new ReplyReader(request.method, this),
      isBegun: false,
      isSent: false,
      sendElsewhere: isSafe && request.headers.depth !== '1' ? sendElsewhere : undefined,
    };
    this.#sendAgain = sendAgain;
    this.#silenceMs = isSafe ? this.#pool.server.readMs : this.#pool.server.writeMs;
    exchange.onRequestStart(this);
    this.#write();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#pausedMs = 0;
    if (!this.#waitsForPacer) this.#socket?.resume();
  }

  close(): void {
    this.isClosed = true;
    this.#current = undefined;
    this.#releaseBuffer();
    this.#socket?.destroy();
  }

  abort(error: Error): void {
    const exchange = this.#current?.exchange;
    this.close();
    exchange?.onResponseError(error);
  }

  onHead(status: number, headers: DavAnswer['headers']): void {
    this.#waitedMs = 0;
    this.#keepAlive = headers['keep-alive'];
    this.#current?.exchange.onResponseStart(status, headers);
  }

  onBody(part: Buffer): void {
    this.#waitedMs = 0;
    if (this.#buffer) this.#buffer.add(part);
    else this.#current?.exchange.onResponseData(this, Buffer.from(part));
  }

  /** Whether it carries a download that nobody reads, which holds one of the server's threads. */
  get isStalled(): boolean {
    return this.#pausedMs >= STUCK_MS;
  }

  /** Moves a short read that has had no reply to a new connection. */
  leaveIfStuck(): void {
    const sendElsewhere = this.#waitedMs > STUCK_MS && this.#current?.sendElsewhere;
    if (!sendElsewhere) return;
    this.close();
    sendElsewhere();
  }

  tick(): void {
    this.#pausedMs = this.#paused ? this.#pausedMs + TICK_MS : 0;
    // While the reader is busy, the silence is not the server's. Connecting has a deadline of its own.
    this.#waitedMs = this.#paused || !this.#socket ? 0 : this.#waitedMs + TICK_MS;
    const limit = this.#current ? this.#silenceMs : idleLimitOf(this.#keepAlive);
    if (this.#waitedMs > limit) this.abort(new Error(`it has been silent for ${limit / 1000} s`));
  }

  readonly #onConnected = (socket: Socket): void => {
    socket.on('error', this.#onError);
    if (this.isClosed) return void socket.destroy();
    this.#socket = socket;
    this.#isSecure = 'encrypted' in socket;
    socket.on('data', (bytes: Buffer) => this.#onRead(bytes.length, bytes) || socket.pause());
    socket.on('end', () => this.#retried() || this.#read(undefined));
    this.#write();
  };

  readonly #onError = (error: Error): void => {
    if (codeOf(error) === 'ECONNREFUSED') this.#pool.outages++;
    if (!this.#retried()) this.abort(error);
  };

  /** Writes at the end of this turn of the event loop. If the server has closed the connection by then, a new one is used. */
  #write(): void {
    const [socket, current] = [this.#socket, this.#current];
    if (!socket || !current) return;
    this.#waitedMs = 0;
    writeSoon(() => {
      try {
        if (!this.isClosed) this.#begin(socket, current);
      } catch (error) {
        this.abort(error as Error);
      }
    });
  }

  #begin(socket: Socket, current: Current): void {
    const { method, body } = current.request;
    const message = writeRequest(current.request);
    current.isBegun = true;
    current.isSent = typeof body !== 'function';
    if (!SAFE_METHODS.has(method)) this.#sendAgain = undefined;
    if (typeof body !== 'function') return void socket.write(message, 'latin1');
    socket.cork();
    socket.write(message, 'latin1');
    body(this.#sinkFor(socket, current));
    socket.uncork();
  }

  /** A connection whose request was not sent whole is never kept, so no late chunk can run into another request. */
  #sinkFor(socket: Socket, current: Current): BodySink {
    const chunked = isChunked(current.request);
    const write: BodySink['write'] = (chunk, onWritten) => {
      if (chunked) {
        socket.cork();
        socket.write(`${chunk.length.toString(16)}\r\n`);
      }
      const hasRoom = socket.write(chunk, (error) => {
        this.#waitedMs = 0;
        onWritten(error);
      });
      if (chunked) {
        socket.write('\r\n');
        socket.uncork();
      }
      return hasRoom;
    };
    return {
      write,
      end(last) {
        if (last) write(last, () => {});
        if (chunked) socket.write('0\r\n\r\n');
        current.isSent = true;
      },
    };
  }

  /** Returns whether to read on. */
  readonly #onRead = (length: number, buffer: Uint8Array): boolean => {
    if (this.#current?.isBegun) this.#sendAgain = this.#current.sendElsewhere = undefined;
    this.#read((buffer as Buffer).subarray(0, length));
    if (this.#current) this.#waitsForPacer ||= pacer.mustWait(length, this.#onPacer);
    return !this.#paused && !this.#waitsForPacer;
  };

  readonly #onPacer = (): void => {
    this.#waitsForPacer = false;
    if (!this.#paused) this.#socket?.resume();
  };

  /** Undefined is the end of the connection. */
  #read(bytes: Buffer | undefined): void {
    const current = this.#current;
    if (!current?.isBegun || !this.#socket) return void this.#onError(new Error('it spoke before it was asked'));
    const { exchange, reader } = current;
    try {
      if (bytes) reader.write(bytes);
      else reader.close();
    } catch (error) {
      this.abort(error as Error);
    }
    if (!this.#current) return;
    if (reader.done) this.#finish(current, this.#socket);
    else if (exchange.isDownload && reader.plainBytes >= LARGE_BYTES)
      this.#buffer ??= DownloadBuffer.take(exchange, this);
  }

  /** The server may close an idle connection just as it is used again. */
  #retried(): boolean {
    const sendAgain = this.#current && this.#sendAgain;
    if (!sendAgain) return false;
    this.close();
    sendAgain();
    return true;
  }

  #releaseBuffer(): void {
    this.#buffer?.release();
    this.#buffer = undefined;
  }

  #finish({ exchange, reader, isSent }: Current, socket: Socket): void {
    this.#buffer?.flush();
    this.#releaseBuffer();
    this.#current = undefined;
    this.#paused = false;
    // TLS may have delivered the end of the reply after a pause.
    if (this.#isSecure) socket.resume();
    if (reader.reusable && isSent && this.#key !== undefined) this.#pool.keep(this.#key, this);
    else this.close();
    exchange.onResponseEnd();
  }
}
