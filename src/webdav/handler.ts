import { sendMultistatus, writeResponse } from '../dav/multistatus-writer.ts';
import { methodNotAllowed, READ_METHODS, readOnly, WRITE_METHODS } from '../dav/request.ts';
import { PartialFailure } from '../files/errors.ts';
import { copyOrMove, makeFolder, put, remove } from './changes.ts';
import { get } from './get.ts';
import { lock, unlock } from './lock.ts';
import { propfind } from './propfind.ts';
import { proppatch } from './proppatch.ts';
import { type DavRequest, hrefAt, ownHref } from './request.ts';

const METHODS = new Map<string | undefined, (dav: DavRequest) => Promise<void>>([
  ['GET', get],
  ['HEAD', get],
  ['PROPFIND', propfind],
  ['OPTIONS', options],
  ['PUT', put],
  ['MKCOL', makeFolder],
  ['DELETE', remove],
  ['COPY', copyOrMove],
  ['MOVE', copyOrMove],
  ['PROPPATCH', proppatch],
  ['LOCK', lock],
  ['UNLOCK', unlock],
]);

/** The one WebDAV handler. Each entry point authenticates its client, picks a file system, and calls this. */
export function serveDav(dav: DavRequest): Promise<void> {
  const { method = '' } = dav.request;
  const serve = METHODS.get(method);
  if (!serve) return Promise.reject(methodNotAllowed('That method is not part of WebDAV here.'));
  if (READ_METHODS.includes(method)) return serve(dav);
  if (!dav.writable) return Promise.reject(readOnly());
  return serve(dav).catch((error: unknown) => {
    if (!(error instanceof PartialFailure)) throw error;
    const failures = error.failures.map(({ path, status }) =>
      writeResponse({ href: path ? hrefAt(dav, path, false) : ownHref(dav, true), status, propstats: [] }),
    );
    sendMultistatus(dav.response, failures.join(''));
  });
}

async function options({ files, path, writable, response }: DavRequest): Promise<void> {
  // macOS and Office mount a class 2 server as writable, and fail if it then refuses a lock.
  const locks = writable && (await files.supportsLocks(path));
  const writes = writable ? WRITE_METHODS.filter((method) => locks || !method.endsWith('LOCK')) : [];
  const allow = [...READ_METHODS, ...writes].join(', ');
  response.writeHead(200, { dav: locks ? '1, 2' : '1', allow, 'ms-author-via': 'DAV', 'content-length': 0 }).end();
}
