import type { IncomingMessage } from 'node:http';
import { pathBelow, pathFromText, pathFromUrl, pathToUrl, type SafePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Account } from './accounts.ts';
import { isVisible, METADATA_SUFFIX } from './adapter.ts';

export const MOUNT = '/dav';
/** Nephele holds every body but an upload in memory. */
export const MAX_XML_BYTES = 1024 * 1024;
/** Nephele's pattern for `If` takes time exponential in the number of quoted strings. */
export const MAX_IF_ETAGS = 6;
export const MAX_IF_LENGTH = 8192;

const MOUNT_PATH = pathFromText(MOUNT);

function forbidden(message: string): SidecarError {
  return new SidecarError(403, 'forbidden', message);
}

/** Nephele decodes a path after looking for "..", so it is given only paths that we have encoded ourselves. */
function readTarget(target: string): { path: SafePath; url: string } {
  const encoded = target.split('?', 1)[0] ?? '';
  if (!encoded.startsWith('/') || encoded.includes('#')) throw new SidecarError(400, 'bad_path', 'That is not a path.');
  const path = pathBelow(MOUNT_PATH, pathFromUrl(encoded));
  if (!path) throw new SidecarError(404, 'not_found', `The store is at ${MOUNT}/.`);
  if (path.some((name) => name.toLowerCase().endsWith(METADATA_SUFFIX))) throw forbidden('That name is reserved.');
  if (path.some((name) => Buffer.byteLength(name) > 255 - METADATA_SUFFIX.length)) {
    throw new SidecarError(414, 'name_too_long', 'That name is too long for the file system.');
  }
  return { path, url: MOUNT + pathToUrl(path) + (encoded.endsWith('/') || path.length === 0 ? '/' : '') };
}

function isInsideHome(account: Account, path: SafePath): boolean {
  return Boolean(pathBelow(account.home, path)?.length);
}

function checkDestination(request: IncomingMessage, account: Account, source: SafePath, origin: string): void {
  const header = request.headers.destination;
  if (typeof header !== 'string') throw new SidecarError(400, 'bad_destination', 'The Destination header is missing.');
  const local = header.startsWith(`${origin}/`) ? header.slice(origin.length) : header;
  if (!local.startsWith('/')) throw new SidecarError(502, 'bad_destination', 'The destination is on another server.');
  const { path, url } = readTarget(local);
  if (!isInsideHome(account, path)) throw forbidden('The destination is outside your home folder.');
  // Nephele empties the destination first, and with it a source that is the same or lies inside.
  if (pathBelow(path, source) || pathBelow(source, path)) throw forbidden('The source and the destination overlap.');
  request.headers.destination = origin + url;
}

function checkBody(request: IncomingMessage): void {
  // A corrupt compressed body makes Nephele throw outside any handler, which would end the process.
  if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw new SidecarError(415, 'unsupported_encoding', 'Compressed request bodies are not accepted.');
  }
  if (request.method === 'PUT') {
    // Nephele would store the part as the whole file (RFC 9110 section 14.5).
    if (request.headers['content-range']) throw new SidecarError(400, 'partial_put', 'A PUT must hold the whole file.');
    return;
  }
  if (Number(request.headers['content-length']) > MAX_XML_BYTES) {
    throw new SidecarError(413, 'body_too_large', `The body is larger than ${MAX_XML_BYTES} bytes.`);
  }
  let size = 0;
  // Counting starts when Nephele reads: an earlier listener would take the data from it.
  request.once('resume', () =>
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_XML_BYTES) request.socket.destroy();
    }),
  );
}

/** Refuses all that Nephele must not see, and rewrites the rest into the one form that it reads correctly. */
export function guardRequest(request: IncomingMessage, account: Account, origin: string): void {
  const { method, headers } = request;
  const { path, url } = readTarget(request.url ?? '');
  const looks = method === 'PROPFIND' || method === 'OPTIONS';
  if (looks ? !isVisible(account, path) : !pathBelow(account.home, path)) {
    throw forbidden('That is outside your home folder.');
  }
  if ((method === 'DELETE' || method === 'MOVE') && !isInsideHome(account, path)) {
    throw forbidden('A home folder cannot be removed.');
  }
  if (method === 'COPY' || method === 'MOVE') checkDestination(request, account, path, origin);
  if (method === 'PROPFIND') {
    // The whole reply is built in memory, and a symbolic link can make a tree endless.
    if (headers.depth === 'infinity') throw forbidden('Ask for Depth 0 or 1.');
    headers.depth ??= '1';
  }
  const conditions = String(headers.if ?? '');
  if (conditions.length > MAX_IF_LENGTH || conditions.split('"').length > 2 * MAX_IF_ETAGS + 1) {
    throw new SidecarError(400, 'bad_if', `The If header is too long, or has more than ${MAX_IF_ETAGS} ETags.`);
  }
  checkBody(request);
  request.url = url;
  headers.host = origin.slice('http://'.length);
}
