import type { IncomingHttpHeaders } from 'node:http';
import { BoundedMap } from '../../../lib/bounded-map.ts';

export const SAFE_METHODS = new Set(['GET', 'HEAD', 'PROPFIND', 'OPTIONS']);
const NOT_IN_HEADER = /[^\t -~\x80-\xFF]/;
const NOT_IN_TARGET = /[^!-~\x80-\xFF]/;

/** The connection, as an upload sees it. */
export interface BodySink {
  /** False asks for a pause until `onWritten` has been called. `chunk` must stay unchanged until then. */
  write(chunk: Buffer, onWritten: (error?: Error | null) => void): boolean;
  end(last?: Buffer): void;
}

export interface HttpRequest {
  readonly method: string;
  readonly target: string;
  /** Names are in lower case, and `host` is among them. */
  readonly headers: IncomingHttpHeaders;
  /** A function streams the body: in chunks, unless the headers give its length. */
  readonly body?: string | Buffer | ((sink: BodySink) => void);
}

const lineStarts = new BoundedMap<string, string>(256);

/** Header names ignore case, but XRootD reads `Depth` and not `depth`. */
function lineStartFor(name: string): string {
  let start = lineStarts.get(name);
  if (start === undefined) {
    start = `\r\n${name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())}: `;
    lineStarts.set(name, start);
  }
  return start;
}

export function isChunked({ headers, body }: HttpRequest): boolean {
  return typeof body === 'function' && headers['content-length'] === undefined;
}

/** A request as it is sent, a character for each byte. It throws for text that would start a line of its own. */
export function writeRequest(request: HttpRequest): string {
  const { method, target, headers, body } = request;
  if (NOT_IN_TARGET.test(target)) throw new Error('the path cannot be sent');
  let head = `${method} ${target} HTTP/1.1\r\nConnection: keep-alive`;
  for (const name in headers) {
    // A signature's headers include the length, which is written below for a body that is at hand.
    if (name === 'content-length' && body !== undefined && typeof body !== 'function') continue;
    const value = String(headers[name]);
    if (NOT_IN_HEADER.test(value)) throw new Error(`the ${name} header cannot be sent`);
    head += lineStartFor(name) + value;
  }
  if (isChunked(request)) return `${head}\r\nTransfer-Encoding: chunked\r\n\r\n`;
  if (body === undefined || typeof body === 'function') return `${head}\r\n\r\n`;
  const bytes = (typeof body === 'string' ? Buffer.from(body) : body).toString('latin1');
  return `${head}\r\nContent-Length: ${bytes.length}\r\n\r\n${bytes}`;
}
