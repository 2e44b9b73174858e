import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { conditionalStatus, preconditionFailed, rangeHolds } from '../dav/conditions.ts';
import { contentTypeOf } from '../dav/entry.ts';
import { SANDBOX_HEADERS } from '../dav/headers.ts';
import { writeHttpDate } from '../dav/http-date.ts';
import { headerOf } from '../dav/request.ts';
import type { ReadOptions } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import type { DavRequest } from './request.ts';

/**
 * Picks the conditions to pass on, so that a 304 saves the body. We check the others ourselves, since servers differ.
 */
function unlessOf(headers: IncomingHttpHeaders): ReadOptions['unless'] {
  const { 'if-none-match': noneMatch, 'if-modified-since': since } = headers;
  if ((noneMatch ?? since) === undefined) return undefined;
  if ((headers['if-match'] ?? headers['if-unmodified-since']) !== undefined) return undefined;
  return noneMatch === undefined ? { 'if-modified-since': since } : { 'if-none-match': noneMatch };
}

/** GET and HEAD. */
export async function get({ files, path, name, request, response }: DavRequest): Promise<void> {
  const headOnly = request.method === 'HEAD';
  const range = headOnly ? undefined : request.headers.range;
  const unless = unlessOf(request.headers);
  let file = await files.read(path, { range, unless, headOnly, cancel: response });
  if ((file.status === 206 || file.status === 416) && !rangeHolds(headerOf(request, 'if-range'), file)) {
    file.body.discard();
    file = await files.read(path, { unless, cancel: response });
  }

  const status = file.status > 300 ? file.status : (conditionalStatus(request.headers, file) ?? file.status);
  if (status > 300) file.body.discard();
  if (status === 412) throw preconditionFailed('If-Match or If-Unmodified-Since');
  if (status === 416) {
    const headers = file.contentRange ? { 'content-range': file.contentRange } : undefined;
    throw new SidecarError(416, 'bad_range', 'The range lies outside the file.', { headers });
  }

  const headers: OutgoingHttpHeaders = { 'cache-control': 'private, no-cache' };
  if (file.etag) headers.etag = file.etag;
  if (file.modified !== undefined) headers['last-modified'] = writeHttpDate(file.modified);
  if (status === 304) return void response.writeHead(304, headers).end();
  if (file.length !== undefined) headers['content-length'] = file.length;
  if (file.contentRange) headers['content-range'] = file.contentRange;
  headers['accept-ranges'] = 'bytes';
  headers['content-type'] = file.multipartType ?? contentTypeOf(path.at(-1) ?? name);
  try {
    response.writeHead(status, Object.assign(headers, SANDBOX_HEADERS));
  } catch (error) {
    file.body.discard();
    throw error;
  }
  return file.body.sendTo(response);
}
