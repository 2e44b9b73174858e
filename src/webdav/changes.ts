import { parseSize } from '../dav/entry.ts';
import { parseUnixTime } from '../dav/http-date.ts';
import type { SafePath } from '../dav/path.ts';
import { headerOf, readDepth, readOverwrite } from '../dav/request.ts';
import { hasBody } from '../dav/request-body.ts';
import type { Written } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import { extend } from '../lib/extend.ts';
import { aliasedToken } from './lock.ts';
import { checkPreconditions } from './preconditions.ts';
import { type DavRequest, destinationOf, hrefAt } from './request.ts';

/** 201 with the new resource's URL, or 204. */
function sendWritten(dav: DavRequest, path: SafePath, { created, isFolder, etag, keptModified }: Written): void {
  const headers: Record<string, string> = etag ? { etag } : {};
  if (keptModified) headers['x-oc-mtime'] = 'accepted';
  if (created) {
    headers.location = new URL(dav.publicUrl).origin + hrefAt(dav, path, isFolder);
    headers['content-length'] = '0';
  }
  dav.response.writeHead(created ? 201 : 204, headers).end();
}

export async function put(dav: DavRequest): Promise<void> {
  const { files, path, request, response } = dav;
  // Refuse a partial or compressed body, which would be stored as if it were the whole file (RFC 9110, section 14.5).
  if (request.headers['content-range'] !== undefined) {
    throw new SidecarError(400, 'partial_put', 'A PUT must hold the whole file.', { field: 'Content-Range' });
  }
  if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw new SidecarError(415, 'unsupported_encoding', 'A PUT must not be compressed.', { field: 'Content-Encoding' });
  }
  // macOS sends a chunked body, and gives its length in `X-Expected-Entity-Length`.
  const size = parseSize(request.headers['content-length'] ?? headerOf(request, 'x-expected-entity-length'));
  const modified = parseUnixTime(headerOf(request, 'x-oc-mtime'));
  const conditions = await checkPreconditions(dav, await aliasedToken(dav, 'lock-token'));
  const options = extend(conditions, { modified, overwrite: true, cancel: response });
  // Drain the rest of the body after a refusal, because many clients read the reply only once they have sent
  // everything.
  const written = await files.write(path, { body: request, size }, options).finally(() => request.resume());
  sendWritten(dav, path, written);
}

export async function makeFolder(dav: DavRequest): Promise<void> {
  if (hasBody(dav.request)) throw new SidecarError(415, 'unsupported_body', 'A MKCOL takes no body.');
  await dav.files.makeFolder(dav.path, await checkPreconditions(dav));
  sendWritten(dav, dav.path, { created: true, isFolder: true });
}

export async function remove(dav: DavRequest): Promise<void> {
  await dav.files.remove(dav.path, await checkPreconditions(dav));
  dav.response.writeHead(204).end();
}

export async function copyOrMove(dav: DavRequest): Promise<void> {
  const { files, path, request } = dav;
  const copies = request.method === 'COPY';
  const destination = destinationOf(dav);
  const shallow = copies && readDepth(request, ['0', 'infinity']) === '0';
  const options = { overwrite: readOverwrite(request), shallow, ...(await checkPreconditions(dav)) };
  const { created, isFolder } = await (copies ? files.copy : files.move)(path, destination, options);
  sendWritten(dav, destination, { created, isFolder });
}
