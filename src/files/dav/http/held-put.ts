import { EventEmitter } from 'node:events';
import { IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import { SidecarError } from '../../../lib/errors.ts';
import { isCancelled, onceCancelled } from '../../cancel.ts';
import { cancelled, wrongSize } from '../../errors.ts';
import type { Cancel, Content } from '../../file-system.ts';
import type { DavReply } from '../transport.ts';
import type { BodySink } from './request.ts';

const MIN_FREED_BYTES = 16 * 1024;
const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Gives a chunk's memory back at once, by transferring it to a closed port. Left to the garbage collector, the chunks
 * of a large upload cost as much again as moving them.
 */
function free({ buffer, length }: Buffer): void {
  const whole = length >= MIN_FREED_BYTES && length === buffer.byteLength;
  if (whole && buffer instanceof ArrayBuffer) nowhere.postMessage(null, [buffer]);
}

/** Sends the request with this body, and breaks it off when `cancel` says so. */
export type StartPut = (body: (sink: BodySink) => void, cancel: Cancel) => Promise<DavReply>;

/** A PUT that holds back the end of its body. Until that is sent, an atomic server has changed nothing. */
export class HeldPut {
  /** How much of the body has come so far. */
  sentBytes = 0;
  readonly #start: StartPut;
  readonly #content: Content;
  readonly #answer: Promise<DavReply>;
  /** Breaks the request off. It has the shape of a stream, which costs far less than an `AbortController`. */
  readonly #breaker = Object.assign(new EventEmitter(), { destroyed: false });
  readonly #undo: (() => void)[] = [];
  /** What waits for the connection. */
  readonly #waiting: ((sink: BodySink) => void)[] = [];
  #sink: BodySink | undefined;
  #requestFailure: unknown;
  #last: Buffer | undefined;
  #isEnded = false;
  #isSettled = false;
  #settle: (reply: DavReply) => void = () => {};
  #fail: (error: unknown) => void = () => {};

  constructor(start: StartPut, content: Content, cancel?: Cancel) {
    this.#start = start;
    this.#content = content;
    this.#answer = new Promise((resolve, reject) => {
      this.#settle = (reply) => {
        this.#isSettled = true;
        resolve(reply);
      };
      this.#fail = (error) => {
        this.#isSettled = true;
        reject(error);
      };
    });
    // Once the end is sent the server will act, and the caller must learn of it.
    const onCancel = (): void => void (this.#isEnded || this.#fail(cancelled()));
    if (isCancelled(cancel)) onCancel();
    else this.#undo.push(onceCancelled(cancel, onCancel));
  }

  /** Whether the server was sent the end of the body. An answer that came without it cannot be a true success. */
  get isEnded(): boolean {
    return this.#isEnded;
  }

  /** Whether this error is the request's own, and not one from the body or from `beforeEnd`. */
  hasFailed(error: unknown): boolean {
    return error === this.#requestFailure;
  }

  /** Sends the end once the body has come at its announced size and `beforeEnd` has resolved. The reply has no body. */
  async run(beforeEnd: () => Promise<void>): Promise<DavReply> {
    try {
      await Promise.race([this.#answer, this.#pump()]);
      if (!this.#isSettled) await beforeEnd();
      this.#withSink((sink) => {
        this.#isEnded = true;
        sink.end(this.#last);
      });
      const reply = await this.#answer;
      reply.discard();
      return reply;
    } finally {
      this.#isSettled = true;
      for (const undo of this.#undo) undo();
      if (!this.#isEnded) Object.assign(this.#breaker, { destroyed: true }).emit('close');
    }
  }

  /**
   * Nothing is sent before there is something of the body to send, since a server that writes in place empties the file
   * as soon as it has the head. Nothing is sent after a failure either, which the caller is about to hear of.
   */
  #withSink(act: (sink: BodySink) => void): void {
    if (this.#isSettled) return;
    if (this.#sink) return void act(this.#sink);
    if (this.#waiting.push(act) > 1) return;
    const onSink = (sink: BodySink): void => {
      this.#sink = sink;
      for (const each of this.#waiting) this.#withSink(each);
    };
    this.#start(onSink, this.#breaker).then(this.#settle, (error: unknown) => {
      this.#requestFailure = error;
      this.#fail(error);
    });
  }

  #pump(): Promise<void> {
    const { body, size, isDisposable } = this.#content;
    const isHttp = body instanceof IncomingMessage;
    let unwritten = 0;
    const write = (sink: BodySink, chunk: Buffer): void => {
      const hasRoom = sink.write(chunk, (error) => {
        if ((isHttp || isDisposable) && !error) free(chunk);
        if (--unwritten === 0 && !this.#isSettled) body.resume();
      });
      if (!hasRoom) body.pause();
    };
    const onData = (chunk: Buffer): void => {
      if (chunk.length === 0) return;
      this.sentBytes += chunk.length;
      if (size !== undefined && this.sentBytes > size) this.#fail(wrongSize(size));
      else if (this.sentBytes === size) this.#last = chunk;
      else {
        unwritten++;
        if (!this.#sink) body.pause();
        this.#withSink((sink) => write(sink, chunk));
      }
    };
    body.on('data', onData).resume();

    return new Promise((resolve) => {
      const stop = finished(body, { writable: false }, (cause) => {
        if (cause)
          this.#fail(isHttp ? new SidecarError(400, 'body_incomplete', 'The upload broke off.', { cause }) : cause);
        else if (size !== undefined && this.sentBytes !== size) this.#fail(wrongSize(size));
        else resolve();
      });
      // What is left of a refused request is read and dropped; any other source just stops.
      this.#undo.push(stop, () => (isHttp ? body.off('data', onData).resume() : body.off('data', onData).pause()));
    });
  }
}
