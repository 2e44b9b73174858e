import { createHash } from 'node:crypto';
import { pipeline, type Readable, Transform } from 'node:stream';
import type { SafePath } from '../dav/path.ts';
import type { FileSystem } from '../files/file-system.ts';
import { streamOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import { MAX_UNSIZED_BYTES, MIN_PACE } from './limits.ts';

export interface FileCopy {
  readonly source: FileSystem;
  readonly from: SafePath;
  readonly home: FileSystem;
  readonly to: SafePath;
  /** As the peer listed it. */
  readonly size: number | undefined;
  readonly overwrite: boolean;
  readonly signal: AbortSignal;
  onBytes(bytes: number): void;
}

const wrongSize = (reason: string): SidecarError => new SidecarError(502, 'wrong_size', reason);

/** Streams one file into the home, and returns its size. */
export async function copyFile(copy: FileCopy): Promise<number> {
  const { source, from, home, to, overwrite, signal } = copy;
  const file = await streamOf(source, from, { cancel: signal });
  const size = file.size ?? copy.size;
  const counter = countBytes(size, copy.onBytes);
  pipeline(file.body, counter.stream, () => {});
  try {
    // The file may have been changed since it was listed.
    if (copy.size !== undefined && size !== copy.size && size !== (await source.stat(from))?.size) {
      throw wrongSize(`The peer listed ${copy.size} bytes and sent ${size}.`);
    }
    await home.write(to, { body: counter.stream, size }, { overwrite, cancel: signal });
    return counter.bytes();
  } catch (error) {
    // The store knows only that its upload broke off.
    if (counter.stream.errored instanceof SidecarError) throw counter.stream.errored;
    if (!(error instanceof SidecarError && error.status === 412)) throw error;
  } finally {
    counter.stream.destroy();
    file.body.destroy();
  }
  return sizeOfIdentical(copy, size);
}

/** A file that is already there counts as copied if it is the same, as is one finished just before a crash. */
async function sizeOfIdentical(
  { source, from, home, to, signal }: FileCopy,
  size: number | undefined,
): Promise<number> {
  const present = await home.stat(to);
  if (present?.size !== undefined && !present.isFolder && present.size === (size ?? present.size)) {
    const theirs = await digestOf(source, from, present.size, signal);
    if (theirs && theirs === (await digestOf(home, to, present.size, signal))) return present.size;
  }
  throw new SidecarError(412, 'exists', 'Something else of that name is there, and overwriting was not asked for.');
}

async function digestOf(
  files: FileSystem,
  path: SafePath,
  size: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  const hash = createHash('sha256');
  let bytes = 0;
  const { body } = await streamOf(files, path, { cancel: signal });
  requirePace(body, () => bytes);
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > size) return undefined;
    hash.update(chunk);
  }
  return hash.digest('hex');
}

/** Holds back the piece that completes the file until the peer has ended too, so a longer one is never stored. */
function countBytes(
  size: number | undefined,
  onBytes: (bytes: number) => void,
): { stream: Transform; bytes(): number } {
  let bytes = 0;
  let last: Buffer | undefined;
  const stream = new Transform({
    transform(chunk: Buffer, _encoding, next) {
      bytes += chunk.length;
      onBytes(chunk.length);
      if (bytes > (size ?? MAX_UNSIZED_BYTES)) {
        return next(wrongSize(`The peer sent more than ${size ?? MAX_UNSIZED_BYTES} bytes.`));
      }
      if (bytes !== size) return next(null, chunk);
      last ??= chunk;
      next();
    },
    flush(next) {
      if (size !== undefined && bytes < size) return next(wrongSize(`The peer sent ${bytes} of ${size} bytes.`));
      next(null, last);
    },
  });
  requirePace(stream, () => bytes);
  return { stream, bytes: () => bytes };
}

function requirePace(stream: Readable, bytes: () => number): void {
  if (stream.destroyed) return;
  let before = 0;
  const pacing = setInterval(() => {
    if (bytes() - before < MIN_PACE.bytes)
      stream.destroy(new SidecarError(504, 'too_slow', 'The file came too slowly.'));
    before = bytes();
  }, MIN_PACE.ms);
  stream.once('close', () => clearInterval(pacing));
}
