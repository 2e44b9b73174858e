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

export interface FileStream {
  /** Fails rather than ending early. Destroying it cancels the download. */
  readonly body: Readable;
  /** The number of bytes in `body`, where known. */
  readonly size?: number;
  readonly etag?: string;
  readonly modified?: number;
}

/** Streams a file from `offset` up to `end`, even if its server ignores `Range`. */
export async function streamOf(
  files: Pick<FileSystem, 'read'>,
  path: SafePath,
  { offset = 0, end, cancel }: { offset?: number; end?: number; cancel?: Cancel } = {},
): Promise<FileStream> {
  const range = offset > 0 || end !== undefined ? `bytes=${offset}-${end === undefined ? '' : end - 1}` : undefined;
  const download = await files.read(path, { range, cancel });
  const { status, contentRange, etag, modified } = download;
  if (status === 416) {
    download.body.discard();
    return { body: Readable.from([], { objectMode: false }), size: 0, etag, modified };
  }
  if (status !== 200 && !contentRange?.startsWith(`bytes ${offset}-`)) {
    download.body.discard();
    throw unavailable('it sent a range that was not asked for');
  }
  const whole = status === 200 ? download.length : parseSize(contentRange?.split('/')[1]);
  const chunks =
    status === 200
      ? sliceBytes(download.body.chunks(), offset, end)
      : sliceBytes(download.body.chunks(), 0, (end ?? Infinity) - offset);
  // `Readable.from` is not used, because it cannot be destroyed while it waits for a silent server.
  const body: Readable = new Readable({
    read() {
      chunks.next().then(
        ({ done, value }) => body.push(done ? null : value),
        (error) => body.destroy(error),
      );
    },
    destroy(error, done) {
      download.body.discard();
      chunks.return(undefined).catch(() => {});
      done(error);
    },
  });
  // An error before the first read must not crash the process. The reader still gets it from the stream.
  body.on('error', () => {});
  return {
    body,
    size: whole === undefined ? undefined : Math.max(0, Math.min(whole, end ?? whole) - offset),
    etag,
    modified,
  };
}
