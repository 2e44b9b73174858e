import type { Writable } from 'node:stream';
import { SidecarError } from '../../../lib/errors.ts';
import { writeSoon } from '../../../lib/write-soon.ts';
import { isCancelled, onceCancelled } from '../../cancel.ts';
import { cancelled } from '../../errors.ts';
import type { Cancel } from '../../file-system.ts';
import type { DavReply } from '../transport.ts';

/** How much of a reply may wait for its reader, and how much of an unwanted one is read to save the connection. */
const MAX_QUEUED_BYTES = 64 * 1024;
const DISCARD_DEADLINE_MS = 1000;

/** The connection that a reply arrives on. */
export interface Flow {
  pause(): void;
  resume(): void;
  abort(error: Error): void;
}

/** The errors for what goes wrong with one server, which are worded differently for the store and for a peer. */
export interface Failures {
  /** The connection has failed, before the head of the reply or after it. */
  broken(error: Error, hasAnswered: boolean): SidecarError;
  tooSlow(ms: number): SidecarError;
  tooLarge(bytes: number): SidecarError;
  /** For a reply that is read with a limit on its time. A download has neither limit. */
  readonly maxListingBytes: number;
}

/**
 * One request and its reply. A small reply has arrived whole by the time that its caller looks at the status, and goes
 * out in one write with no stream in between.
 */
export class Exchange implements DavReply {
  status = 0;
  headers: DavReply['headers'] = {};
  readonly #answer: (reply: Exchange) => void;
  readonly #refuse: (error: SidecarError) => void;
  readonly #failures: Failures;
  readonly #unwatch: () => void;
  #flow: Flow | undefined;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #sink: Writable | undefined;
  #isDownload = false;
  #lent = false;
  #ended = false;
  #failure: SidecarError | undefined;
  #wake: (() => void) | undefined;

  constructor(
    answer: (reply: Exchange) => void,
    refuse: (error: SidecarError) => void,
    failures: Failures,
    cancel?: Cancel,
  ) {
    this.#failures = failures;
    this.#answer = answer;
    this.#refuse = refuse;
    this.#unwatch = onceCancelled(cancel, this.#onCancel);
    if (isCancelled(cancel)) this.#onCancel();
  }

  onRequestStart(flow: Flow): void {
    this.#flow = flow;
    if (this.#failure) flow.abort(this.#failure);
  }

  onResponseStart(status: number, headers: DavReply['headers']): void {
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

  /** Whether the body has already broken off. */
  get broken(): boolean {
    return this.#failure !== undefined;
  }

  /** Whether the body is being read as a download, which is cheaper to pass on in large chunks. */
  get isDownload(): boolean {
    return this.#isDownload;
  }

  get isLending(): boolean {
    return this.#lent;
  }

  /**
   * Passes on a chunk that the next read from the socket will overwrite. With `sendTo`, reading pauses until the chunk
   * has been written. With `chunks`, the reader gets a copy.
   */
  lend(flow: Flow, chunk: Buffer): void {
    if (!this.#sink) return void this.onResponseData(flow, Buffer.from(chunk));
    this.#lent = true;
    flow.pause();
    this.#sink.write(chunk, (error) => {
      this.#lent = false;
      if (error) this.#onCancel();
      else this.#resume();
    });
  }

  onResponseEnd(): void {
    this.#end();
  }

  onResponseError(error: Error): void {
    if (this.#ended) return;
    this.#failure = error instanceof SidecarError ? error : this.#failures.broken(error, this.status !== 0);
    this.#refuse(this.#failure);
    this.#end();
  }

  sendTo(sink: Writable): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    const last = this.#ended ? this.#queue.pop() : undefined;
    for (const chunk of this.#take()) sink.write(chunk);
    if (!this.#ended) return this.#stream(sink);
    writeSoon(() => sink.end(last));
    return undefined;
  }

  async *chunks(patienceMs?: number, maxBytes = this.#failures.maxListingBytes): AsyncGenerator<Buffer> {
    let [waitedMs, size] = [0, 0];
    this.#isDownload = patienceMs === undefined;
    try {
      while (!this.#failure) {
        if (this.#queue.length > 0) {
          size += this.#queuedBytes;
          if (patienceMs !== undefined && size > maxBytes) throw this.#failures.tooLarge(maxBytes);
          yield* this.#take();
        } else if (this.#ended) return;
        else if (patienceMs === undefined) await this.#progress();
        else {
          const giveUp = (): void => this.#fail(this.#failures.tooSlow(patienceMs));
          if (waitedMs > patienceMs) giveUp();
          else waitedMs += await this.#progressWithin(patienceMs - waitedMs, giveUp);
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
    for await (const chunk of this.chunks(patienceMs, maxBytes)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  discard(): void {
    if (this.#ended) return;
    // Somebody has begun to read it, and must not wait for the rest.
    if (this.#wake) return void this.#onCancel();
    const timer = setTimeout(this.#onCancel, DISCARD_DEADLINE_MS).unref();
    this.#wake = () => {
      if (this.#ended) clearTimeout(timer);
      else if (this.#queuedBytes > MAX_QUEUED_BYTES) queueMicrotask(this.#onCancel);
    };
    this.#wake();
  }

  async #stream(sink: Writable): Promise<void> {
    this.#sink = sink;
    this.#isDownload = true;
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

  /** Returns how long it has waited. */
  async #progressWithin(ms: number, giveUp: () => void): Promise<number> {
    const started = performance.now();
    const timer = setTimeout(giveUp, ms).unref();
    await this.#progress();
    clearTimeout(timer);
    return performance.now() - started;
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
    if (!this.#ended) this.#fail(cancelled());
  };

  #fail(failure: SidecarError): void {
    if (this.#ended) return;
    this.#failure = failure;
    this.#refuse(failure);
    this.#end();
    this.#flow?.abort(failure);
  }
}
