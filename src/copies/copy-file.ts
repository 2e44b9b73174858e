import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { pathFromText, type SafePath } from '../dav/path.ts';
import type { CopyItemRow } from '../db/copies/tables.ts';
import type { Entry, FileSystem, WriteOptions } from '../files/file-system.ts';
import { chunksOf, type FileChunks, readableOf, streamOf } from '../files/reading.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';
import { extend } from '../lib/extend.ts';
import { CHECKSUMS, checksumOf, verifierFor } from './checksum.ts';
import { MAX_UNSIZED_BYTES, MIN_PACE, MIN_RESUMED_BYTES } from './limits.ts';
import { PartialFile } from './partial-file.ts';
import { detailsOf, type Run, targetOf } from './run.ts';

interface Expected {
  readonly size: number | undefined;
  readonly checksum: string | undefined;
  readonly modified: number | undefined;
}

const BAD_CONTENT = ['wrong_size', 'wrong_checksum'];
const wrongSize = (reason: string): SidecarError => new SidecarError(502, 'wrong_size', reason);

/** Identifies the version of a file. Undefined if the peer's reply has too little to tell versions apart. */
function versionOf({ etag, modified, size }: FileChunks, offset: number): string | undefined {
  return size !== undefined && (etag ?? modified) !== undefined ? `${etag} ${modified} ${offset + size}` : undefined;
}

/** Opens a download and returns its offset. It resumes an earlier attempt if the sender's file is unchanged. */
async function download(run: Run, path: SafePath, partial: PartialFile | undefined): Promise<[FileChunks, number]> {
  const cancel = run.controller.signal;
  const start = await partial?.find();
  // Start one byte early, because a range that starts at the very end of a file is refused.
  const offset = start ? start.bytes - 1 : 0;
  if (start) {
    const rest = await chunksOf(run.source, path, { offset, cancel }).catch(async (error: unknown) => {
      // Discard the partial file, so that the next attempt needs no range. This peer may fail only on ranges.
      if (['store_unavailable', 'peer_declined', 'peer_bad_reply'].includes(codeOf(error) ?? ''))
        await partial?.discard();
      throw error;
    });
    if (versionOf(rest, offset) === start.version) return [rest, offset];
    rest.discard();
    await partial?.discard();
  }
  return [await chunksOf(run.source, path, { cancel }), 0];
}

/**
 * Returns the size and checksum that the download must match. If the file has changed since the listing, asks again.
 */
async function expectedOf(
  run: Run,
  item: CopyItemRow,
  size: number | undefined,
  etag: string | undefined,
): Promise<Expected> {
  const { checksum, modified, etag: listedEtag } = detailsOf(item);
  const listedSize = item.size ?? size;
  const sizeDiffers = listedSize !== (size ?? listedSize);
  if (!sizeDiffers && (etag ?? listedEtag) === listedEtag) return { size: listedSize, checksum, modified };
  const now = await run.source.stat(pathFromText(item.path), { properties: CHECKSUMS, cancel: run.controller.signal });
  if (sizeDiffers && size !== now?.size) throw wrongSize(`The peer listed ${listedSize} bytes and sent ${size}.`);
  return { size: size ?? now?.size, checksum: now && checksumOf(now), modified: now?.modified };
}

/**
 * Streams one file into the home, and keeps its modification time. An existing file stays unless the download is
 * correct.
 */
export async function copyFile(
  run: Run,
  item: CopyItemRow,
  options: WriteOptions,
): Promise<{ bytes: number; etag?: string }> {
  const { home, progress, controller } = run;
  const partial =
    (item.size ?? 0) >= MIN_RESUMED_BYTES ? new PartialFile(run.dataDir, run.job.id, item.path) : undefined;
  const [file, offset] = await download(run, pathFromText(item.path), partial);
  const version = versionOf(file, offset);
  let bytes = 0;
  let checked: AsyncGenerator<Buffer> | undefined;
  let body: Readable | undefined;
  let isWorthResuming = false;
  try {
    const expected = await expectedOf(run, item, file.size === undefined ? undefined : offset + file.size, file.etag);
    const { size, modified = file.modified } = expected;
    const chunks = partial && version ? partial.joined(version, offset, size ?? 0, file.chunks) : file.chunks;
    checked = checking(chunks, expected, (count) => {
      bytes += count;
      progress.moving(count);
    });
    body = readableOf(checked, file.discard);
    requirePace(body, () => bytes);
    const written = await home.write(
      targetOf(run, item.path),
      { body, size, isDisposable: true },
      extend(options, { modified, cancel: controller.signal }),
    );
    return { bytes, etag: written.etag };
  } catch (error) {
    // Prefer the download's own error, since the store can only report that the upload broke off.
    const cause = body?.errored instanceof SidecarError ? body.errored : error;
    isWorthResuming = !BAD_CONTENT.includes(codeOf(cause) ?? '');
    throw cause;
  } finally {
    body?.destroy();
    file.discard();
    // This waits for a read that is under way, which may still be adding to the partial file.
    await checked?.return(undefined).catch(() => {});
    progress.moving(-bytes);
    await (isWorthResuming ? partial?.keep() : partial?.discard());
  }
}

/** Whether the user's file has the content of the sender's. */
export async function isIdentical(run: Run, item: CopyItemRow, present: Entry): Promise<boolean> {
  const { size } = present;
  if (present.isFolder || size === undefined || size !== (item.size ?? size)) return false;
  const theirs = await digestOf(run.source, pathFromText(item.path), size, run.controller.signal);
  return (
    theirs !== undefined && theirs === (await digestOf(run.home, targetOf(run, item.path), size, run.controller.signal))
  );
}

async function digestOf(
  files: FileSystem,
  path: SafePath,
  size: number,
  cancel: AbortSignal,
): Promise<string | undefined> {
  const hash = createHash('sha256');
  let bytes = 0;
  const { body } = await streamOf(files, path, { cancel });
  requirePace(body, () => bytes);
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > size) return undefined;
    hash.update(chunk);
  }
  return hash.digest('hex');
}

/** Checks size and checksum. It holds back the last chunk until both pass, so that a wrong file is never stored. */
async function* checking(
  chunks: AsyncIterable<Buffer>,
  { size, checksum }: Expected,
  onBytes: (bytes: number) => void,
): AsyncGenerator<Buffer> {
  const verifier = checksum === undefined ? undefined : verifierFor(checksum);
  let bytes = 0;
  let last: Buffer | undefined;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    onBytes(chunk.length);
    if (bytes > (size ?? MAX_UNSIZED_BYTES))
      throw wrongSize(`The peer sent more than ${size ?? MAX_UNSIZED_BYTES} bytes.`);
    verifier?.update(chunk);
    if (bytes === size) last ??= chunk;
    else yield chunk;
  }
  if (size !== undefined && bytes < size) throw wrongSize(`The peer sent ${bytes} of ${size} bytes.`);
  if (verifier?.matches() === false)
    throw new SidecarError(502, 'wrong_checksum', 'The file does not match the checksum that the peer listed.');
  if (last) yield last;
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
