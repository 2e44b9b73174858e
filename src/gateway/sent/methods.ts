import { parseSize } from '../../dav/entry.ts';
import { sendMultistatus, writeResponse } from '../../dav/multistatus-writer.ts';
import { READ_METHODS, readDepth, readOverwrite, WRITE_METHODS } from '../../dav/request.ts';
import { hasBody } from '../../dav/request-body.ts';
import { SidecarError } from '../../lib/errors.ts';
import { type Call, destinationOf, hrefMapper, ownHref, preconditionsOf, sendDone } from './call.ts';
import { preconditionsOfPut } from './lock-aliases.ts';
import { putFile } from './put-file.ts';
import type { PartialFailure } from './refusals.ts';
import { makeFolder, remove, transfer } from './restructure.ts';

export async function options({ services, grant, response }: Call): Promise<void> {
  // macOS and Office mount a class 2 server as writable, and fail if it then refuses a lock.
  const locks = grant.writable && (await services.store.abilities(grant.user)).locks;
  const writes = grant.writable ? WRITE_METHODS.filter((method) => locks || !method.endsWith('LOCK')) : [];
  const allow = [...READ_METHODS, ...writes].join(', ');
  response.writeHead(200, { dav: locks ? '1, 2' : '1', allow, 'ms-author-via': 'DAV', 'content-length': 0 }).end();
}

export async function put(call: Call): Promise<void> {
  const { services, grant, path, request, response } = call;
  // Either would be stored as if it were the whole, plain file (RFC 9110, section 14.5).
  if (request.headers['content-range'] !== undefined) {
    throw new SidecarError(400, 'partial_put', 'A PUT must hold the whole file.', { field: 'Content-Range' });
  }
  if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw new SidecarError(415, 'unsupported_encoding', 'A PUT must not be compressed.', { field: 'Content-Encoding' });
  }
  const content = { body: request, size: parseSize(request.headers['content-length']), cancel: response };
  const { created, etag } = await putFile(services, grant, path, content, await preconditionsOfPut(call));
  sendDone(call, created ? { path, isFolder: false } : undefined, etag);
}

export async function mkcol(call: Call): Promise<void> {
  if (hasBody(call.request)) throw new SidecarError(415, 'unsupported_body', 'A MKCOL takes no body.');
  await makeFolder(call.services, call.grant, call.path, preconditionsOf(call));
  sendDone(call, { path: call.path, isFolder: true });
}

export async function del(call: Call): Promise<void> {
  await remove(call.services, call.grant, call.path, preconditionsOf(call));
  sendDone(call);
}

export async function copyOrMove(call: Call, method: 'COPY' | 'MOVE'): Promise<void> {
  const { services, grant, path, request } = call;
  const destination = destinationOf(call);
  const shallow = method === 'COPY' && readDepth(request, ['0', 'infinity']) === '0';
  const what = { method, path, destination, overwrite: readOverwrite(request), shallow };
  const { created, isFolder } = await transfer(services, grant, what, preconditionsOf(call));
  sendDone(call, created ? { path: destination, isFolder } : undefined);
}

export function sendPartialFailure(call: Call, { responses }: PartialFailure): void {
  const mapHref = hrefMapper(call);
  const shown = responses.map(({ href, status = 424 }) =>
    writeResponse({ href: mapHref(href) ?? ownHref(call, true), status, propstats: [] }),
  );
  sendMultistatus(call.response, shown.join(''));
}
