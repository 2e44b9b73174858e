import type { DavResponse } from '../../dav/multistatus-reader.ts';
import { methodNotAllowed } from '../../dav/request.ts';
import { SidecarError } from '../../lib/errors.ts';
import { type StoreAnswer, unavailable } from '../../store/exchange.ts';
import { notFound, storeRefused } from '../../store/reader.ts';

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
  423: ['locked', 'The file or folder is locked.'],
  424: ['failed_dependency', 'Something in the folder is locked or protected.'],
  507: ['store_full', 'The file server has no room for this.'],
};

export function refusalFor(status: number): SidecarError {
  if (status === 403) return storeRefused();
  if (status === 404 || status === 410) return notFound();
  if (status === 405 || status === 501) return methodNotAllowed('The file server does not do that here.');
  // rclone and lighttpd count the request line among the headers.
  const reason = REASONS[status === 431 ? 414 : status];
  return reason ? new SidecarError(status, ...reason) : unavailable(`it answered with ${status}`);
}

/** Drops the body of a reply, and throws unless the store did what it was asked. */
export function expectDone(reply: StoreAnswer): void {
  reply.discard();
  if (![200, 201, 204].includes(reply.status)) throw refusalFor(reply.status);
}

export function noParent(): SidecarError {
  return new SidecarError(409, 'no_parent', 'The folder to hold this does not exist.');
}

export function isAFolder(): SidecarError {
  const allow = 'OPTIONS, PROPFIND, DELETE, MOVE, COPY, PROPPATCH';
  return new SidecarError(405, 'is_folder', 'This is a folder, not a file.', { headers: { allow } });
}

/** A DELETE, COPY or MOVE that failed for some members. WebDAV lists them; other doors see the first one's status. */
export class PartialFailure extends SidecarError {
  readonly responses: readonly DavResponse[];

  constructor(responses: readonly DavResponse[]) {
    const { status, code, message } = refusalFor(responses[0]?.status ?? 424);
    super(status, code, message);
    this.responses = responses;
  }
}
