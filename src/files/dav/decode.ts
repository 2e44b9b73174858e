import { pipeline, Readable, type Transform } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { badMultistatus } from '../../dav/multistatus-reader.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import type { DavReply } from './transport.ts';

/** Bounds a compressed reply, since a few bytes can inflate to gigabytes. */
const MAX_INFLATED_BYTES = 512 * 1024 * 1024;
const INFLATERS = new Map<unknown, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

/** Tells the encoding from the first bytes (XML 1.0, appendix F). Returns undefined for UTF-8. */
function encodingOf(start: Buffer): string | undefined {
  if (start[0] === 0xff || start[1] === 0) return 'utf-16le';
  if (start[0] === 0xfe || start[0] === 0) return 'utf-16be';
  return undefined;
}

async function* inflated(chunks: AsyncIterable<Buffer>, inflater: Transform): AsyncGenerator<Buffer> {
  let size = 0;
  try {
    for await (const chunk of pipeline(Readable.from(chunks), inflater, () => {})) {
      size += chunk.length;
      if (size > MAX_INFLATED_BYTES) throw new Error(`it inflates to more than ${MAX_INFLATED_BYTES} bytes`);
      yield chunk;
    }
  } catch (error) {
    throw error instanceof SidecarError ? error : badMultistatus(messageOf(error));
  }
}

/** An XML body as plain UTF-8, though the server may have compressed it unasked, or written it in UTF-16. */
export async function* xmlChunks({ headers }: DavReply, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const inflater = INFLATERS.get(String(headers['content-encoding']).toLowerCase());
  let start: Buffer | undefined = Buffer.alloc(0);
  let decoder: TextDecoder | undefined;
  for await (let chunk of inflater ? inflated(chunks, inflater()) : chunks) {
    if (start) {
      chunk = start.length > 0 ? Buffer.concat([start, chunk]) : chunk;
      start = chunk.length < 2 ? chunk : undefined;
      if (start) continue;
      const encoding = encodingOf(chunk);
      decoder = encoding ? new TextDecoder(encoding) : undefined;
    }
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk;
  }
}

/** Like `xmlChunks`, for a body that has been read whole. A plain UTF-8 body is returned without a promise. */
export function wholeXml(reply: DavReply, body: Buffer, maxBytes: number): Buffer | Promise<Buffer> {
  if (reply.headers['content-encoding'] === undefined && !encodingOf(body)) return body;
  return (async () => {
    const parts: Buffer[] = [];
    let size = 0;
    for await (const part of xmlChunks(reply, Readable.from([body]))) {
      size += part.length;
      if (size > maxBytes) throw badMultistatus(`it inflates to more than ${maxBytes} bytes`);
      parts.push(part);
    }
    return Buffer.concat(parts);
  })();
}
