import { contentTypeOf, normaliseEtag, parseSize } from '../../dav/entry.ts';
import { CONTENT_HEADERS, pickHeaders, SANDBOX_HEADERS } from '../../dav/headers.ts';
import { headerOf, methodNotAllowed } from '../../dav/request.ts';
import { SidecarError } from '../../lib/errors.ts';
import { relayBody, uploadOf } from '../../lib/relay.ts';
import { isFolderShare } from './listing.ts';
import { discard, failureOf, type Reply } from './replies.ts';
import { uploadTo } from './upload.ts';
import { headersFor, type Visit } from './visit.ts';

function etagOf({ headers }: Reply): Record<string, string> {
  const etag = typeof headers.etag === 'string' ? normaliseEtag(headers.etag) : undefined;
  return etag ? { etag } : {};
}

/** GET and HEAD. */
export async function download(visit: Visit): Promise<void> {
  const { request, response, remote, path, signal } = visit;
  const method = request.method ?? 'GET';
  if (path.length === 0 && method === 'GET' && (await isFolderShare(remote, signal))) {
    throw methodNotAllowed('That is a folder. Open it with a WebDAV client.');
  }
  const headers = headersFor(visit);
  // The answer to several ranges would need the peer's own Content-Type.
  if (headers.range?.includes(',')) delete headers.range;
  const reply = await remote.send({ method, path, headers, signal });
  if (![200, 206, 304].includes(reply.statusCode)) throw failureOf(remote.share.peer, reply);
  const content = pickHeaders(reply.headers, CONTENT_HEADERS);
  // Beside chunks, a length is only a claim, and a false one would run into the client's next response.
  if (reply.headers['transfer-encoding'] !== undefined || parseSize(content['content-length']) === undefined) {
    delete content['content-length'];
  }
  try {
    response.writeHead(reply.statusCode, {
      ...content,
      ...etagOf(reply),
      ...SANDBOX_HEADERS,
      'content-type': contentTypeOf(path.at(-1) ?? remote.share.name),
      'cache-control': 'private, no-cache',
    });
  } catch (error) {
    discard(reply);
    throw error;
  }
  await relayBody(reply.body, response);
}

export async function put(visit: Visit): Promise<void> {
  const { request, response, remote, path, signal } = visit;
  if (request.headers['content-range'] !== undefined) {
    throw new SidecarError(400, 'partial_put', 'A PUT replaces the whole file.', { field: 'Content-Range' });
  }
  // macOS sends chunks and states the length beside them. Reva and oCIS take no upload without one.
  const size = parseSize(headerOf(request, 'content-length') ?? headerOf(request, 'x-expected-entity-length'));
  const headers = { ...headersFor(visit), ...pickHeaders(request.headers, ['x-oc-mtime']) };
  const reply = await uploadTo(remote, { path, content: uploadOf(request), size, headers, signal });
  response.writeHead(reply.statusCode, etagOf(reply)).end();
}
