import type { Writable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { messageOf, SidecarError } from '../lib/errors.ts';

/** How much of a reply may wait for its reader, and how much of an unwanted one is read to save the connection. */
const MAX_QUEUED_BYTES = 64 * 1024;
const DISCARD_DEADLINE_MS = 1000;

/** Peers read 401, 403 and 404 as "the share is gone", so whatever goes wrong in the store is this. */
export function unavailable(detail: string): SidecarError {
  return new SidecarError(503, 'store_unavailable', 'The file server is not available at the moment.', { detail });
}

export function cancelled(): SidecarError {
  return new SidecarError(499, 'cancelled', 'The request was cancelled.');
}

/** An `AbortSignal`, or the response to a client, whose closing means the same and costs no controller. */
export type Cancel = AbortSignal | Writable;

export function isCancelled(cancel: Cancel | undefined): boolean {
  return cancel !== undefined && ('aborted' in cancel ? cancel.aborted : cancel.destroyed);
}

/** Returns a function that takes the listener off again. */
export function onceCancelled(cancel: Cancel | undefined, listener: () => void): () => void {
  if (cancel && 'aborted' in cancel) {
    cancel.addEventListener('abort', listener);
    return () => cancel.removeEventListener('abort', listener);
  }
  cancel?.on('close', listener);
  return () => cancel?.off('close', listener);
}

export interface StoreAnswer {
  readonly status: number;
  readonly headers: Record<string, string | string[] | undefined>;
  /** Drops the body. */
  discard(): void;
}

/** An answer with its body. Call one of `sendTo`, `chunks`, `whole` and `discard`. */
export interface StoreReply extends StoreAnswer {
  /** Whether the body has already broken off. */
  readonly broken: boolean;
  /** Writes the body at the sink's pace and ends it. On a failure the sink is left for the caller to destroy. */
  sendTo(sink: Writable): Promise<void> | undefined;
  /** `patienceMs` limits the time spent waiting for the store, however slow the reader is. */
  chunks(patienceMs?: number): AsyncGenerator<Buffer>;
  whole(maxBytes: number, patienceMs: number): Promise<Buffer>;
}

/** The connection that a reply arrives on. */
export type Flow = Pick<Dispatcher.DispatchController, 'pause' | 'resume' | 'abort'>;

/**
 * One request to the store, on a lane or on undici's lowest interface. A small reply has arrived whole by the time that its caller
 * looks at the status, and goes out in one write with no stream in between.
 */
export class Exchange implements Dispatcher.DispatchHandler, StoreReply {
  status = 0;
  headers: StoreReply['headers'] = {};
  readonly #answer: (reply: StoreReply) => void;
  readonly #refuse: (error: SidecarError) => void;
  readonly #unwatch: () => void;
  #flow: Flow | undefined;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #sink: Writable | undefined;
  #lent = false;
  #ended = false;
  #failure: SidecarError | undefined;
  #wake: (() => void) | undefined;

  constructor(answer: (reply: StoreReply) => void, refuse: (error: SidecarError) => void, cancel?: Cancel) {
    this.#answer = answer;
    this.#refuse = refuse;
    this.#unwatch = onceCancelled(cancel, this.#onCancel);
    if (isCancelled(cancel)) this.#onCancel();
  }

  onRequestStart(flow: Flow): void {
    this.#flow = flow;
    if (this.#failure) flow.abort(this.#failure);
  }

  onResponseStart(_: Flow, status: number, headers: StoreReply['headers']): void {
    if (status < 200) return;
    this.status = status;
    this.headers = headers;
    this.#answer(this);
  }

  onResponseData(flow: Flow, chunk: Buffer): void {
    if (chunk.length === 0) return;
    if (this.#sink) {
      if (!this.#sink.write(chunk)) flow.pause();
      return;
    }
    this.#queue.push(chunk);
    this.#queuedBytes += chunk.length;
    if (this.#queuedBytes > MAX_QUEUED_BYTES) flow.pause();
    this.#wake?.();
  }

  get broken(): boolean {
    return this.#failure !== undefined;
  }

  get hasSink(): boolean {
    return this.#sink !== undefined;
  }

  /** Writes a chunk whose memory is used again: nothing more is read until the sink has done with it. */
  lend(flow: Flow, chunk: Buffer): void {
    this.#lent = true;
    flow.pause();
    this.#sink?.write(chunk, (error) => {
      this.#lent = false;
      if (error) this.#onCancel();
      else this.#resume();
    });
  }

  onResponseEnd(): void {
    this.#end();
  }

  onResponseError(_: Flow, error: Error): void {
    if (this.#ended) return;
    this.#failure = error instanceof SidecarError ? error : unavailable(messageOf(error));
    this.#refuse(this.#failure);
    this.#end();
  }

  sendTo(sink: Writable): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    const last = this.#ended ? this.#queue.pop() : undefined;
    for (const chunk of this.#take()) sink.write(chunk);
    if (!this.#ended) return this.#stream(sink);
    sink.end(last);
    return undefined;
  }

  async *chunks(patienceMs = Number.POSITIVE_INFINITY): AsyncGenerator<Buffer> {
    let waited = 0;
    try {
      while (!this.#failure) {
        if (this.#queue.length > 0) yield* this.#take();
        else if (this.#ended) return;
        else if (waited > patienceMs) throw unavailable(`the reply took more than ${patienceMs / 1000} s`);
        else {
          const started = performance.now();
          await this.#progress();
          waited += performance.now() - started;
        }
      }
      throw this.#failure;
    } finally {
      this.#onCancel();
    }
  }

  async whole(maxBytes: number, patienceMs: number): Promise<Buffer> {
    if (this.#ended && !this.#failure && this.#queuedBytes <= maxBytes) return Buffer.concat(this.#take());
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of this.chunks(patienceMs)) {
      size += chunk.length;
      if (size > maxBytes) throw unavailable(`a reply exceeds ${maxBytes} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  discard(): void {
    if (this.#ended) return;
    const timer = setTimeout(this.#onCancel, DISCARD_DEADLINE_MS).unref();
    this.#wake = () => {
      if (this.#ended) clearTimeout(timer);
      else if (this.#queuedBytes > MAX_QUEUED_BYTES) queueMicrotask(this.#onCancel);
    };
    this.#wake();
  }

  async #stream(sink: Writable): Promise<void> {
    this.#sink = sink;
    sink.on('drain', () => this.#resume());
    await this.#progress();
    if (this.#failure) throw this.#failure;
    sink.end();
  }

  /** Resolves when there is more in the queue, or the reply has ended. */
  #progress(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#resume();
    });
  }

  #resume(): void {
    // After the end, the connection may be another request's.
    if (!this.#ended && !this.#lent) this.#flow?.resume();
  }

  #take(): Buffer[] {
    const chunks = this.#queue;
    this.#queue = [];
    this.#queuedBytes = 0;
    return chunks;
  }

  #end(): void {
    this.#ended = true;
    this.#unwatch();
    this.#wake?.();
  }

  readonly #onCancel = (): void => {
    if (this.#ended) return;
    const failure = cancelled();
    this.#failure = failure;
    this.#refuse(failure);
    this.#end();
    this.#flow?.abort(failure);
  };
}
