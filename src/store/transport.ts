import { joinPaths, type SafePath } from '../dav/path.ts';
import { methodNotAllowed } from '../dav/request.ts';
import type { Quirks } from '../files/dav/quirks.ts';
import type { DavTransport } from '../files/dav/transport.ts';
import { locked, notFound, storeFull, storeRefused, unavailable } from '../files/errors.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Connection } from './connection.ts';
import { HeldPut } from './uploads/held-put.ts';

/** Allowing for these costs a store nothing where it does not have them, so they are not probed. */
const ASSUMED: Quirks = { slashMatters: true, refusesMissing: true, servesOtherContent: true, takesDate: true };

/** The store's own words are never passed on, since they name its paths. */
const REASONS: Readonly<Record<number, readonly [code: string, message: string]>> = {
  400: ['store_bad_request', 'The file server cannot make sense of this request.'],
  409: ['conflict', 'This conflicts with the state of the file or folder.'],
  411: ['length_required', 'The file server needs a Content-Length.'],
  412: ['precondition_failed', 'A condition of the request does not hold.'],
  413: ['too_large', 'The file server takes nothing this large.'],
  414: ['path_too_long', 'The file server takes no path this long.'],
  415: ['unsupported_type', 'The file server takes no content of this kind.'],
  422: ['unprocessable', 'The file server cannot carry out this request.'],
  424: ['failed_dependency', 'Something in the folder is locked or protected.'],
};

function refusal(status: number): SidecarError {
  if (status === 403) return storeRefused();
  if (status === 404 || status === 410) return notFound();
  if (status === 405 || status === 501) return methodNotAllowed('The file server does not do that here.');
  if (status === 423) return locked();
  if (status === 507) return storeFull();
  // rclone and lighttpd count the request line among the headers.
  const reason = REASONS[status === 431 ? 414 : status];
  return reason ? new SidecarError(status, ...reason) : unavailable(`it answered with ${status}`);
}

/** Reaches the tree at `root`, below `store.url`, on behalf of `user`. */
export function storeTransport(connection: Connection, user: string, root: SafePath): DavTransport {
  return {
    base: joinPaths(connection.base, root),
    timeoutMs: connection.timeoutMs,
    quirks: ASSUMED,
    refusal,
    badReply: unavailable,
    urlOf: (path, isFolder) => connection.urlOf(joinPaths(root, path), isFolder),
    send: ({ method, path, isFolder, headers, body, cancel }) =>
      connection.send({ user, method, path: joinPaths(root, path), isFolder, headers, body, cancel }),

    async put({ path, headers, cancel }, content, beforeEnd) {
      const length = content.size === undefined ? undefined : { 'content-length': String(content.size) };
      const request = connection.startPut({ user, path: joinPaths(root, path), headers: { ...headers, ...length } });
      const held = new HeldPut(request, { body: content.body, size: content.size, cancel });
      try {
        const early = await held.ready;
        if (early && early.status < 300) throw unavailable('it accepted an upload before its end');
        if (early) return early;
        await beforeEnd();
        return await held.finish();
      } finally {
        held.close();
      }
    },
  };
}
