import type { DavAnswer } from '../transport.ts';

export const MAX_HEAD_BYTES = 64 * 1024;
export const MAX_HEADERS = 1000;
const MAX_INTERIM_REPLIES = 16;
const LINE_END = Buffer.from('\r\n');
const HEAD_END = Buffer.from('\r\n\r\n');
/** RFC 9112, sections 4 and 5, with none of the leniency that they allow. */
const HEAD = /^HTTP\/1\.[01] [1-5]\d\d(?: [\t -~\x80-\xFF]*)?(?:\r\n[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xFF]*)*$/;
const CHUNK_SIZE = /^0{0,16}[\dA-Fa-f]{1,12}[\t ]*(?:;[\t -~]*)?$/;
const LENGTH = /^\d{1,15}$/;

type Headers = DavAnswer['headers'];

export interface ReplyEvents {
  onHead(status: number, headers: Headers): void;
  /** `part` lies in the bytes that were written, and is only good for as long as they are. */
  onBody(part: Buffer): void;
}

/** `trim` would also take the byte A0, which ends the UTF-8 of letters such as "à". */
function withoutSpaces(text: string, start: number, end: number): string {
  while (start < end && text.charCodeAt(start) <= 0x20) start++;
  while (start < end && text.charCodeAt(end - 1) <= 0x20) end--;
  return text.slice(start, end);
}

function headersOf(head: string): Headers {
  const headers: Headers = {};
  for (let end = head.indexOf('\r'), count = 0; end >= 0; ) {
    if (++count > MAX_HEADERS) throw new Error(`its reply has more than ${MAX_HEADERS} headers`);
    const start = end + 2;
    const colon = head.indexOf(':', start);
    end = head.indexOf('\r', colon);
    const name = head.slice(start, colon).toLowerCase();
    const value = withoutSpaces(head, colon + 1, end < 0 ? head.length : end);
    const earlier = Object.hasOwn(headers, name) ? headers[name] : undefined;
    if (Array.isArray(earlier)) earlier.push(value);
    else headers[name] = earlier === undefined ? value : [earlier, value];
  }
  return headers;
}

/** Reads one HTTP/1.1 reply. It throws wherever there could be two opinions on where the reply ends. */
export class ReplyReader {
  /** Whether the connection may carry another request once the reply is done. */
  reusable = true;
  readonly #events: ReplyEvents;
  readonly #isHead: boolean;
  #state: 'head' | 'body' | 'chunk size' | 'chunk' | 'trailer' | 'done' = 'head';
  /** The bytes to come of the body or the chunk. */
  #left = 0;
  /** The start of a head or a line whose end has not arrived. */
  #rest: Buffer | undefined;
  /** Interim replies, chunk extensions and trailers since the last byte of the body. */
  #skippedBytes = 0;
  #interimReplies = 0;

  constructor(method: string, events: ReplyEvents) {
    this.#isHead = method === 'HEAD';
    this.#events = events;
  }

  get done(): boolean {
    return this.#state === 'done';
  }

  /** How many of the next bytes are sure to be the body's. */
  get plainBytes(): number {
    return this.#state === 'body' ? this.#left : 0;
  }

  write(arrived: Buffer): void {
    const bytes = this.#rest ? Buffer.concat([this.#rest, arrived]) : arrived;
    this.#rest = undefined;
    let at = 0;
    while (at < bytes.length && !this.done) at = this.#left > 0 ? this.#takeBody(bytes, at) : this.#takeText(bytes, at);
    if (at < bytes.length) this.reusable = false;
  }

  /** The server has closed the connection, which ends a reply that has neither a length nor chunks. */
  close(): void {
    if (this.#left !== Number.POSITIVE_INFINITY) {
      throw Object.assign(new Error('it hung up before the end of its reply'), { code: 'ECONNRESET' });
    }
    this.#state = 'done';
  }

  #takeBody(bytes: Buffer, at: number): number {
    const part = bytes.subarray(at, Math.min(bytes.length, at + this.#left));
    this.#left -= part.length;
    this.#skippedBytes = 0;
    if (this.#left === 0 && this.#state === 'body') this.#state = 'done';
    this.#events.onBody(part);
    return at + part.length;
  }

  #takeText(bytes: Buffer, at: number): number {
    const mark = this.#state === 'head' ? HEAD_END : LINE_END;
    const end = bytes.indexOf(mark, at);
    const next = end < 0 ? bytes.length : end + mark.length;
    if (this.#skippedBytes + next - at > MAX_HEAD_BYTES) throw new Error('the head of its reply is too long');
    if (end < 0) {
      this.#rest = Buffer.from(bytes.subarray(at));
      return next;
    }
    this.#skippedBytes += next - at;
    const text = bytes.toString('latin1', at, end);
    if (this.#state === 'head') this.#readHead(text);
    else this.#readChunkLine(text);
    return next;
  }

  #readHead(head: string): void {
    if (!HEAD.test(head)) throw new Error('its reply is not HTTP');
    const status = Number(head.slice(9, 12));
    if (status < 200 && ++this.#interimReplies > MAX_INTERIM_REPLIES)
      throw new Error('its reply never follows its interim ones');
    if (status < 200) return;
    const headers = headersOf(head);
    const { 'content-length': length, 'transfer-encoding': coding, connection } = headers;
    const counted = coding === undefined && length !== undefined && LENGTH.test(String(length));
    const chunked = length === undefined && coding !== undefined && String(coding).toLowerCase() === 'chunked';
    if (!counted && !chunked && (length ?? coding) !== undefined) throw new Error('its reply has no clear length');

    const bodiless = this.#isHead || status === 204 || status === 304;
    this.#left = bodiless || chunked ? 0 : counted ? Number(length) : Number.POSITIVE_INFINITY;
    this.#state = this.#left > 0 ? 'body' : chunked && !bodiless ? 'chunk size' : 'done';
    const closes = head[7] === '0' || /close/i.test(String(connection)) || this.#left === Number.POSITIVE_INFINITY;
    // Some servers send a body even so, and a file's content could then pass for the next reply.
    const mayHaveBody = bodiless && (this.#isHead || chunked || Number(length) > 0);
    // After a 500, XRootD hangs up though it has promised not to.
    this.reusable = !closes && !mayHaveBody && status < 500;
    this.#events.onHead(status, headers);
  }

  #readChunkLine(line: string): void {
    if (this.#state === 'trailer') {
      if (line === '') this.#state = 'done';
    } else if (this.#state === 'chunk' && line === '') {
      this.#state = 'chunk size';
    } else if (this.#state === 'chunk size' && CHUNK_SIZE.test(line)) {
      this.#left = Number.parseInt(line, 16);
      this.#state = this.#left > 0 ? 'chunk' : 'trailer';
    } else {
      throw new Error('a chunk of its reply is malformed');
    }
  }
}
