import { createHash } from 'node:crypto';
import { Readable, Transform } from 'node:stream';
import { finished } from 'node:stream/promises';
import { pathFromText, type SafePath } from '../dav/path.ts';
import type { CopyItemRow } from '../db/copies/tables.ts';
import type { Entry, FileSystem, WriteOptions } from '../files/file-system.ts';
import { type FileStream, streamOf } from '../files/reading.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';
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
function versionOf({ etag, modified, size }: FileStream, offset: number): string | undefined {
  return size !== undefined && (etag ?? modified) !== undefined ? `${etag} ${modified} ${offset + size}` : undefined;
}

/** Opens a download and returns its offset. It resumes an earlier attempt if the sender's file is unchanged. */
async function download(run: Run, path: SafePath, partial: PartialFile | undefined): Promise<[FileStream, number]> {
  const cancel = run.controller.signal;
  const start = await partial?.find();
  // Start one byte early, because a range that starts at the very end of a file is refused.
  const offset = start ? start.bytes - 1 : 0;
  if (start) {
    const rest = await streamOf(run.source, path, { offset, cancel }).catch(async (error: unknown) => {
      // Discard the partial file, so that the next attempt needs no range. This peer may fail only on ranges.
      if (['store_unavailable', 'peer_declined', 'peer_bad_reply'].includes(codeOf(error) ?? ''))
        await partial?.discard();
      throw error;
    });
    if (versionOf(rest, offset) === start.version) return [rest, offset];
    rest.body.destroy();
    await partial?.discard();
  }
  return [await streamOf(run.source, path, { cancel }), 0];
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
  let source = file.body;
  let checked: Transform | undefined;
  let piping: Promise<void> | undefined;
  let isWorthResuming = false;
  try {
    const expected = await expectedOf(run, item, file.size === undefined ? undefined : offset + file.size, file.etag);
    const { size, modified = file.modified } = expected;
    checked = checking(expected, (count) => {
      bytes += count;
      progress.moving(count);
    });
    requirePace(checked, () => bytes);
    if (partial && version)
      source = Readable.from(partial.joined(version, offset, size ?? 0, file.body), { objectMode: false });
    // `pipeline` would do the same, but the errors that it builds as it ends cost 5% of a small file's copy.
    piping = finished(source).catch((error) => void checked?.destroy(error));
    source.pipe(checked.on('error', () => {}));
    const written = await home.write(
      targetOf(run, item.path),
      { body: checked, size },
      { ...options, modified, cancel: controller.signal },
    );
    return { bytes, etag: written.etag };
  } catch (error) {
    // Prefer the download's own error, since the store can only report that the upload broke off.
    const cause = checked?.errored instanceof SidecarError ? checked.errored : error;
    isWorthResuming = !BAD_CONTENT.includes(codeOf(cause) ?? '');
    throw cause;
  } finally {
    checked?.destroy();
    file.body.destroy();
    source.destroy();
    await piping;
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
function checking({ size, checksum }: Expected, onBytes: (bytes: number) => void): Transform {
  const verifier = checksum === undefined ? undefined : verifierFor(checksum);
  let bytes = 0;
  let last: Buffer | undefined;
  return new Transform({
    transform(chunk: Buffer, _encoding, next) {
      bytes += chunk.length;
      onBytes(chunk.length);
      if (bytes > (size ?? MAX_UNSIZED_BYTES)) {
        return next(wrongSize(`The peer sent more than ${size ?? MAX_UNSIZED_BYTES} bytes.`));
      }
      verifier?.update(chunk);
      if (bytes !== size) return next(null, chunk);
      last ??= chunk;
      next();
    },
    flush(next) {
      if (size !== undefined && bytes < size) return next(wrongSize(`The peer sent ${bytes} of ${size} bytes.`));
      if (verifier?.matches() === false)
        return next(
          new SidecarError(502, 'wrong_checksum', 'The file does not match the checksum that the peer listed.'),
        );
      next(null, last);
    },
  });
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
