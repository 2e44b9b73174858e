import { create as contentDisposition } from 'content-disposition';
import { writeHttpDate } from '../../dav/http-date.ts';
import { isSafeSegment, type SafePath } from '../../dav/path.ts';
import type { Entry, FileSystem } from '../../files/file-system.ts';
import { type FileStream, streamOf } from '../../files/reading.ts';
import { SidecarError } from '../../lib/errors.ts';
import { FILE_POLICY } from '../policy.ts';
import type { PageRequest } from '../request.ts';
import { patiently } from './patience.ts';
import { actionUrl, nameAt, type Place } from './place.ts';
import { previewOf } from './previews.ts';
import { type ByteRange, rangeOf } from './range.ts';

export const MAX_TEXT_PREVIEW_BYTES = 256 * 1024;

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

/** Returns undefined if the file has changed since `entry` was read, since parts of two versions must not be joined. */
async function readRange(
  files: FileSystem,
  path: SafePath,
  entry: Entry,
  { start, end }: ByteRange,
  signal: AbortSignal,
): Promise<FileStream | undefined> {
  const { body } = await streamOf(files, path, { offset: start, end, cancel: signal });
  const now = await files.stat(path).catch(() => undefined);
  if (!now || now.etag !== entry.etag || now.size !== entry.size || now.modified !== entry.modified) {
    body.destroy();
    return undefined;
  }
  return { body, size: end - start };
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
  // A browser resumes only a download that has an ETag or a modification time.
  if (entry.etag) reply.header('etag', entry.etag);
  if (entry.modified !== undefined) reply.header('last-modified', writeHttpDate(entry.modified));
  await reply.send(body);
}

function asAttachment(name: string, type = 'application/octet-stream'): Record<string, string> {
  return { 'content-type': type, 'content-disposition': contentDisposition(name.replace(/\p{Bidi_Control}/gu, '_')) };
}

/** The root goes by its place's name, which may hold characters that a name in a ZIP must not. */
function safeName(place: Place, path: SafePath): string {
  const name = nameAt(place, path);
  return isSafeSegment(name) ? name : 'Files';
}

async function sendZip(
  request: PageRequest,
  place: Place,
  folder: SafePath,
  paths: readonly SafePath[],
): Promise<void> {
  const { http, reply } = request;
  const roots = paths.map((path) => ({ path, name: safeName(place, path) }));
  reply.headers({
    ...asAttachment(`${safeName(place, folder)}.zip`, 'application/zip'),
    'content-security-policy': FILE_POLICY,
  });
  if (http.method === 'HEAD') return reply.send();
  const { zipOf } = await import('../../files/zip.ts');
  const zip = zipOf(place.files, roots, request.signal());
  zip.once('error', (error) => {
    http.note.error ??= error;
  });
  await reply.send(zip);
}

function refuseViewOnly({ viewOnly }: Place): void {
  if (viewOnly) throw new SidecarError(403, 'view_only', 'This share can be viewed, but not downloaded.');
}

/** Sends a file as it is, and a folder as a ZIP. */
export async function sendDownload(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  refuseViewOnly(place);
  const entry = await entryAt(patiently(place.files, request, place), path);
  await (entry.isFolder
    ? sendZip(request, place, path, [path])
    : send(request, place.files, path, entry, asAttachment(entry.name)));
}

export function sendSelection(
  request: PageRequest,
  place: Place,
  folder: SafePath,
  paths: readonly [SafePath, ...SafePath[]],
): Promise<void> {
  refuseViewOnly(place);
  // A single entry is redirected to its own download address, from which a browser can resume.
  return paths.length > 1
    ? sendZip(request, place, folder, paths)
    : request.redirect(actionUrl(place, 'download', paths[0]));
}

export async function sendPreview(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const entry = await entryAt(place.files, path);
  const preview = previewOf(entry.name, place);
  if (entry.isFolder || !preview) throw new SidecarError(415, 'not_an_image', 'This file has no preview.');
  await send(request, place.files, path, entry, { 'content-type': preview.type });
}
