import { type ClientRequest, IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import { isCancelled, onceCancelled } from '../files/cancel.ts';
import type { DavAnswer } from '../files/dav/transport.ts';
import { cancelled, unavailable } from '../files/errors.ts';
import type { Cancel, Content } from '../files/file-system.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { troubleIn } from './connection.ts';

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

/** A PUT that holds back the end of its body. Until `finish`, an atomic store has changed nothing. */
export class HeldPut {
  /** Resolves once the body has ended at its announced size, or with the store's answer if that comes first. */
  readonly ready: Promise<DavAnswer | undefined>;
  /** How much of the body has come so far. */
  sentBytes = 0;
  readonly #answer: Promise<DavAnswer>;
  readonly #request: ClientRequest;
  readonly #undo: (() => void)[] = [];
  #last: Buffer | undefined;
  #failed = false;
  #unexplained: SidecarError | undefined;
  #fail: (error: unknown) => void = () => {};

  constructor(request: ClientRequest, content: Content & { readonly cancel?: Cancel }) {
    this.#request = request;
    this.#answer = new Promise((resolve, reject) => {
      this.#fail = (error) => {
        this.#failed = true;
        reject(error);
      };
      request.on('error', (error) => {
        const failure = unavailable(messageOf(error));
        // A store that refuses early may hang up before its answer has been read.
        if (['EPIPE', 'ECONNRESET'].includes(codeOf(error) ?? '')) this.#unexplained ??= failure;
        reject(failure);
      });
      request.on('timeout', () => this.#fail(unavailable('it has stopped taking an upload')));
      request.on('response', (response) => {
        const { statusCode: status = 0, headers } = response;
        const trouble = troubleIn('PUT', status);
        response.on('error', () => {}).resume();
        if (status === 500) this.#unexplained ??= trouble;
        if (trouble) reject(trouble);
        else resolve({ status, headers, discard: () => {} });
      });
    });
    this.#watch(content.cancel);
    this.ready = Promise.race([this.#answer, this.#pump(content)]);
  }

  finish(): Promise<DavAnswer> {
    // The caller is about to hear of a failure, so the store must not go on to act.
    if (!this.#failed) this.#request.end(this.#last);
    return this.#answer;
  }

  /** Whether this error is the store's 500 or its hanging up, which may both stand for a full disk. */
  isUnexplained(error: unknown): error is SidecarError {
    return error !== undefined && error === this.#unexplained;
  }

  /** Breaks the upload off if it is still going on. A connection that is back in the pool is left alone. */
  close(): void {
    for (const undo of this.#undo) undo();
    this.#request.destroy();
  }

  #watch(cancel: Cancel | undefined): void {
    // Once the end is sent the store will act, and the caller must learn of it.
    const onCancel = (): void => void (this.#request.writableEnded || this.#fail(cancelled()));
    if (isCancelled(cancel)) onCancel();
    else this.#undo.push(onceCancelled(cancel, onCancel));
  }

  #pump({ body, size }: Content): Promise<undefined> {
    const request = this.#request;
    const wrongSize = (): SidecarError => new SidecarError(400, 'wrong_size', `The file is not ${size} bytes long.`);
    // Only the chunks of an HTTP body are sure to have no other user.
    const isHttp = body instanceof IncomingMessage;
    let count = 0;
    const onData = (chunk: Buffer): void => {
      if (chunk.length === 0) return;
      count += chunk.length;
      this.sentBytes = count;
      if (count > (size ?? count)) this.#fail(wrongSize());
      else if (count === size) this.#last = chunk;
      else if (!request.write(chunk, isHttp ? (error) => error || free(chunk) : undefined)) body.pause();
    };
    request.on('drain', () => body.resume());
    body.on('data', onData).resume();

    return new Promise((resolve) => {
      const stop = finished(body, { writable: false }, (cause) => {
        if (cause)
          this.#fail(isHttp ? new SidecarError(400, 'body_incomplete', 'The upload broke off.', { cause }) : cause);
        else if (count !== (size ?? count)) this.#fail(wrongSize());
        else resolve(undefined);
      });
      // What is left of a refused request is read and dropped; any other source just stops.
      this.#undo.push(stop, () => (isHttp ? body.off('data', onData).resume() : body.off('data', onData).pause()));
    });
  }
}
