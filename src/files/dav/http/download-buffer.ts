import type { Exchange, Flow } from './exchange.ts';

/** A download with this much to go gets a buffer of its own. */
export const LARGE_BYTES = 2 * 1024 * 1024;
const BUFFER_BYTES = 512 * 1024;
/** Slow readers keep theirs for long. Further downloads allocate for each read, as small ones do. */
export const MAX_BUFFERS = 32;
/** The most that one read gives, when it does not go straight into this buffer. */
export const READ_BYTES = 64 * 1024;

let inUse = 0;

/** Memory that one large download fills again and again, and lends to its reader each time. */
export class DownloadBuffer {
  readonly bytes = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  readonly #exchange: Exchange;
  readonly #flow: Flow;
  #gathered = 0;

  private constructor(exchange: Exchange, flow: Flow) {
    this.#exchange = exchange;
    this.#flow = flow;
  }

  static take(exchange: Exchange, flow: Flow): DownloadBuffer | undefined {
    if (inUse === MAX_BUFFERS) return undefined;
    inUse++;
    return new DownloadBuffer(exchange, flow);
  }

  /** TLS gives 16 KiB at a time, and goes on for a little after a pause. Its parts are gathered into one write. */
  add(part: Buffer): void {
    if (part.buffer === this.bytes.buffer) return void this.#exchange.lend(this.#flow, part);
    if (this.#exchange.isLending || this.#gathered + part.length > BUFFER_BYTES) {
      this.flush();
      return void this.#exchange.onResponseData(this.#flow, Buffer.from(part));
    }
    if (this.#gathered === 0) setImmediate(this.flush);
    this.#gathered += part.copy(this.bytes, this.#gathered);
    if (this.#gathered > BUFFER_BYTES - READ_BYTES) this.flush();
  }

  readonly flush = (): void => {
    const length = this.#gathered;
    this.#gathered = 0;
    if (length > 0) this.#exchange.lend(this.#flow, this.bytes.subarray(0, length));
  };

  /** Drops what has been gathered and not flushed. */
  release(): void {
    this.#gathered = 0;
    inUse--;
  }
}
