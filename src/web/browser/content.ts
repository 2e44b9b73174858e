import { extname } from 'node:path';
import { Readable } from 'node:stream';
import { create as contentDisposition } from 'content-disposition';
import { writeHttpDate } from '../../dav/http-date.ts';
import type { SafePath } from '../../dav/path.ts';
import type { Entry, FileSystem } from '../../files/file-system.ts';
import { type FileStream, streamOf } from '../../files/reading.ts';
import { SidecarError } from '../../lib/errors.ts';
import { sliceBytes } from '../../lib/slice-bytes.ts';
import { FILE_POLICY } from '../policy.ts';
import type { PageRequest } from '../request.ts';
import type { Place } from './place.ts';
import { type ByteRange, rangeOf } from './range.ts';

export const MAX_TEXT_PREVIEW_BYTES = 256 * 1024;

/** By name, since the type that a peer claims is not to be trusted. SVG can hold scripts, so it is shown as text. */
const IMAGE_TYPES = new Map([
  ['.avif', 'image/avif'],
  ['.bmp', 'image/bmp'],
  ['.gif', 'image/gif'],
  ['.jpeg', 'image/jpeg'],
  ['.jpg', 'image/jpeg'],
  ['.png', 'image/png'],
  ['.webp', 'image/webp'],
]);

export function imageType(name: string): string | undefined {
  return IMAGE_TYPES.get(extname(name).toLowerCase());
}

export function noSuchEntry(): SidecarError {
  return new SidecarError(404, 'not_found', 'There is no such file or folder.', {
    hint: 'It may have been renamed or deleted.',
  });
}

async function entryAt(files: FileSystem, path: SafePath): Promise<Entry> {
  return (await files.stat(path)) ?? Promise.reject(noSuchEntry());
}

/** The start of a file, if that is UTF-8 text. */
export async function readText(
  files: FileSystem,
  path: SafePath,
  signal: AbortSignal,
): Promise<{ text: string; complete: boolean } | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of (await streamOf(files, path, { cancel: signal })).body) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > MAX_TEXT_PREVIEW_BYTES) break;
  }
  const complete = length <= MAX_TEXT_PREVIEW_BYTES;
  const bytes = Buffer.concat(chunks).subarray(0, MAX_TEXT_PREVIEW_BYTES);
  if (bytes.includes(0)) return undefined;
  try {
    // With `stream`, a character that the limit has cut in two is no error.
    return { text: new TextDecoder('utf-8', { fatal: true }).decode(bytes, { stream: !complete }), complete };
  } catch {
    return undefined;
  }
}

/** Undefined if the file is no longer the one that `entry` describes: parts of two versions must not be joined. */
async function readRange(
  files: FileSystem,
  path: SafePath,
  entry: Entry,
  { start, end }: ByteRange,
  signal: AbortSignal,
): Promise<FileStream | undefined> {
  const { body } = await streamOf(files, path, { offset: start, cancel: signal });
  const now = await files.stat(path).catch(() => undefined);
  if (!now || now.etag !== entry.etag || now.size !== entry.size || now.modified !== entry.modified) {
    body.destroy();
    return undefined;
  }
  const part = Readable.from(sliceBytes(body, 0, end - start), { objectMode: false });
  return { body: part.once('close', () => body.destroy()), size: end - start };
}

async function send(
  request: PageRequest,
  files: FileSystem,
  path: SafePath,
  entry: Entry,
  headers: Record<string, string>,
): Promise<void> {
  const { reply } = request;
  const signal = request.signal();
  const range = rangeOf(request, entry);
  const part = range && (await readRange(files, path, entry, range, signal));
  const { body, size } = part ?? (await streamOf(files, path, { cancel: signal }));
  reply.headers({ ...headers, 'content-security-policy': FILE_POLICY });
  if (range && part) reply.code(206).header('content-range', `bytes ${range.start}-${range.end - 1}/${entry.size}`);
  if (size !== undefined) reply.header('content-length', size);
  if (entry.size !== undefined) reply.header('accept-ranges', 'bytes');
  // A browser resumes only a download that has one of these.
  if (entry.etag) reply.header('etag', entry.etag);
  if (entry.modified !== undefined) reply.header('last-modified', writeHttpDate(entry.modified));
  await reply.send(body);
}

export async function sendDownload(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  if (place.viewOnly) throw new SidecarError(403, 'view_only', 'This share can be viewed, but not downloaded.');
  const entry = await entryAt(place.files, path);
  if (entry.isFolder) {
    throw new SidecarError(400, 'is_folder', 'A folder cannot be downloaded.', { hint: 'Open it and choose a file.' });
  }
  await send(request, place.files, path, entry, {
    'content-type': 'application/octet-stream',
    'content-disposition': contentDisposition(entry.name.replace(/\p{Bidi_Control}/gu, '_')),
  });
}

export async function sendImage(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const entry = await entryAt(place.files, path);
  const type = imageType(entry.name);
  if (entry.isFolder || !type) throw new SidecarError(415, 'not_an_image', 'This file is not an image.');
  await send(request, place.files, path, entry, { 'content-type': type });
}
