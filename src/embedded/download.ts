import { constants, type Stats } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { type Part, partFor } from '../dav/range.ts';
import { isAFolder, notFound, unavailable } from '../files/errors.ts';
import type { Body, Download, ReadOptions } from '../files/file-system.ts';
import { relayBody } from '../lib/relay.ts';
import { etagOf, modifiedOf, refusalFor } from './disk.ts';

const CHUNK_BYTES = 256 * 1024;

/**
 * An open file keeps its content when another is renamed over it. A program that writes in place does change it, so
 * the last bytes are withheld unless the file is still as it was opened.
 */
async function readChunk(handle: FileHandle, opened: Stats, { start, end }: Part): Promise<Buffer> {
  const wanted = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - start));
  const { bytesRead } = await handle.read(wanted, 0, wanted.length, start);
  const now = start + bytesRead === end ? await handle.stat() : opened;
  if (bytesRead < wanted.length || now.mtimeMs !== opened.mtimeMs || now.size !== opened.size) {
    throw unavailable('a file was changed on the disk while it was being read');
  }
  return wanted;
}

function bodyInMemory(bytes: Buffer): Body {
  return {
    sendTo: (sink) => void sink.end(bytes),
    chunks: () => Readable.from(bytes.length > 0 ? [bytes] : []),
    discard: () => {},
  };
}

/** Closes the file once it has been read or given up. */
function bodyOnDisk(handle: FileHandle, opened: Stats, { start, end }: Part): Body {
  let position = start;
  const stream = new Readable({
    read() {
      if (position === end) return void this.push(null);
      readChunk(handle, opened, { start: position, end }).then(
        (chunk) => {
          position += chunk.length;
          this.push(chunk);
        },
        (error) => this.destroy(refusalFor(error) as Error),
      );
    },
    destroy: (error, done) => void handle.close().then(() => done(error), done),
  });
  return { sendTo: (sink) => relayBody(stream, sink), chunks: () => stream, discard: () => void stream.destroy() };
}

export async function download(file: string, { range, headOnly }: ReadOptions): Promise<Download> {
  // Opening a named pipe would otherwise wait for a writer.
  const handle = await open(file, constants.O_RDONLY | constants.O_NONBLOCK);
  let streamed: Body | undefined;
  try {
    const stats = await handle.stat();
    if (!stats.isFile()) throw stats.isDirectory() ? isAFolder() : notFound();
    const version = { etag: etagOf(stats), modified: modifiedOf(stats) };
    const asked = partFor(range, stats.size);
    const empty = bodyInMemory(Buffer.alloc(0));
    if (asked === 'outside') return { status: 416, ...version, contentRange: `bytes */${stats.size}`, body: empty };

    const part = asked ?? { start: 0, end: stats.size };
    const length = part.end - part.start;
    if (!headOnly && length > CHUNK_BYTES) streamed = bodyOnDisk(handle, stats, part);
    const body = streamed ?? (headOnly ? empty : bodyInMemory(await readChunk(handle, stats, part)));
    if (!asked) return { status: 200, ...version, length, body };
    return { status: 206, ...version, length, contentRange: `bytes ${part.start}-${part.end - 1}/${stats.size}`, body };
  } finally {
    if (!streamed) await handle.close();
  }
}
