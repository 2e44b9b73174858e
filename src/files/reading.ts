import { Readable } from 'node:stream';
import { parseSize } from '../dav/entry.ts';
import type { SafePath } from '../dav/path.ts';
import { sliceBytes } from '../lib/slice-bytes.ts';
import { notFound, unavailable } from './errors.ts';
import type { Cancel, Entry, FileSystem, ListOptions } from './file-system.ts';

/** What is in a folder, one entry at a time. 404 unless it is a folder. */
export async function* membersOf(
  files: Pick<FileSystem, 'list'>,
  path: SafePath,
  options?: ListOptions,
): AsyncGenerator<Entry> {
  let first = true;
  for await (const batch of files.list(path, { ...options, isFolder: true })) {
    for (const entry of batch) {
      if (!first) yield entry;
      else if (!entry.isFolder) throw notFound();
      first = false;
    }
  }
}

export interface FileChunks {
  /** Fails rather than ending early. */
  readonly chunks: AsyncGenerator<Buffer>;
  /** Cancels the download. */
  discard(): void;
  /** The number of bytes in `chunks`, where known. */
  readonly size?: number;
  readonly etag?: string;
  readonly modified?: number;
}

export interface FileStream extends Pick<FileChunks, 'size' | 'etag' | 'modified'> {
  /** Fails rather than ending early. Destroying it cancels the download. */
  readonly body: Readable;
}

interface PartOptions {
  readonly offset?: number;
  readonly end?: number;
  readonly cancel?: Cancel;
}

async function* nothing(): AsyncGenerator<Buffer> {}

/** Reads a file from `offset` up to `end`, even if its server ignores `Range`. */
export async function chunksOf(
  files: Pick<FileSystem, 'read'>,
  path: SafePath,
  { offset = 0, end, cancel }: PartOptions = {},
): Promise<FileChunks> {
  const range = offset > 0 || end !== undefined ? `bytes=${offset}-${end === undefined ? '' : end - 1}` : undefined;
  const { status, length, contentRange, etag, modified, body } = await files.read(path, { range, cancel });
  const discard = (): void => body.discard();
  if (status === 416) {
    discard();
    return { chunks: nothing(), discard, size: 0, etag, modified };
  }
  if (status !== 200 && !contentRange?.startsWith(`bytes ${offset}-`)) {
    discard();
    throw unavailable('it sent a range that was not asked for');
  }
  const whole = status === 200 ? length : parseSize(contentRange?.split('/')[1]);
  const chunks =
    status === 200 ? sliceBytes(body.chunks(), offset, end) : sliceBytes(body.chunks(), 0, (end ?? Infinity) - offset);
  const size = whole === undefined ? undefined : Math.max(0, Math.min(whole, end ?? whole) - offset);
  return { chunks, discard, size, etag, modified };
}

/** Unlike `Readable.from`, this can be destroyed while it waits for a silent server. `discard` must end that wait. */
export function readableOf(chunks: AsyncGenerator<Buffer>, discard: () => void): Readable {
  const body: Readable = new Readable({
    read() {
      chunks.next().then(
        ({ done, value }) => body.push(done ? null : value),
        (error) => body.destroy(error),
      );
    },
    destroy(error, done) {
      discard();
      chunks.return(undefined).catch(() => {});
      done(error);
    },
  });
  // An error before the first read must not crash the process. The reader still gets it from the stream.
  return body.on('error', () => {});
}

/** Reads a file, or a part of it, as a stream. */
export async function streamOf(
  files: Pick<FileSystem, 'read'>,
  path: SafePath,
  options?: PartOptions,
): Promise<FileStream> {
  const { chunks, discard, size, etag, modified } = await chunksOf(files, path, options);
  return { body: readableOf(chunks, discard), size, etag, modified };
}
