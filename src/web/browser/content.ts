import { extname } from 'node:path';
import { create as contentDisposition } from 'content-disposition';
import type { SafePath } from '../../dav/path.ts';
import type { Tree, TreeEntry } from '../../dav/tree.ts';
import { SidecarError } from '../../errors.ts';
import { FILE_POLICY } from '../policy.ts';
import type { Visit } from '../visit.ts';
import type { Place } from './place.ts';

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

async function entryAt(tree: Tree, path: SafePath): Promise<TreeEntry> {
  return (await tree.stat(path)) ?? Promise.reject(noSuchEntry());
}

/** The start of a file, if that is UTF-8 text. */
export async function readText(
  tree: Tree,
  path: SafePath,
  signal: AbortSignal,
): Promise<{ text: string; complete: boolean } | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of (await tree.read(path, { signal })).body) {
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

async function send(visit: Visit, tree: Tree, path: SafePath, headers: Record<string, string>): Promise<void> {
  const { body, size } = await tree.read(path, { signal: visit.signal() });
  visit.reply.headers({ ...headers, 'content-security-policy': FILE_POLICY });
  if (size !== undefined) visit.reply.header('content-length', size);
  await visit.reply.send(body);
}

export async function sendDownload(visit: Visit, place: Place, path: SafePath): Promise<void> {
  if (place.viewOnly) throw new SidecarError(403, 'view_only', 'This share can be viewed, but not downloaded.');
  const { name, isFolder } = await entryAt(place.tree, path);
  if (isFolder) {
    throw new SidecarError(400, 'is_folder', 'A folder cannot be downloaded.', { hint: 'Open it and choose a file.' });
  }
  await send(visit, place.tree, path, {
    'content-type': 'application/octet-stream',
    'content-disposition': contentDisposition(name.replace(/\p{Bidi_Control}/gu, '_')),
  });
}

export async function sendImage(visit: Visit, place: Place, path: SafePath): Promise<void> {
  const { name, isFolder } = await entryAt(place.tree, path);
  const type = imageType(name);
  if (isFolder || !type) throw new SidecarError(415, 'not_an_image', 'This file is not an image.');
  await send(visit, place.tree, path, { 'content-type': type });
}
