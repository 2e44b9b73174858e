import { joinPaths, pathToUrl, type SafePath } from '../dav/path.ts';
import { methodNotAllowed } from '../dav/request.ts';
import { HeldPut } from '../files/dav/http/held-put.ts';
import type { DavTransport } from '../files/dav/transport.ts';
import { locked, notFound, storeFull, storeRefused, unavailable } from '../files/errors.ts';
import { SidecarError } from '../lib/errors.ts';
import { extend } from '../lib/extend.ts';
import { type Connection, LoginRefused, troubleIn } from './connection.ts';
import type { Credentials } from './credentials.ts';
import { HungUp } from './pool.ts';
import type { Probes } from './probe/index.ts';

/** An upload that the store has refused or hung up on without saying why. */
export class UnexplainedFailure extends SidecarError {
  readonly sentBytes: number;

  constructor({ status, code, message, details }: SidecarError, sentBytes: number) {
    super(status, code, message, details);
    this.sentBytes = sentBytes;
  }
}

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
  if (status === 431) return refusal(414);
  const reason = REASONS[status];
  return reason ? new SidecarError(status, ...reason) : unavailable(`it answered with ${status}`);
}

/** Reaches the tree at `root`, below `store.url`. */
export function storeTransport(
  connection: Connection,
  probes: Pick<Probes, 'quirks' | 'note'>,
  credentials: Credentials,
  root: SafePath,
): DavTransport {
  const prefix = connection.target(root, true).slice(0, -1);
  const target = (path: SafePath, isFolder?: boolean): string =>
    prefix + pathToUrl(path) + (isFolder || root.length + path.length === 0 ? '/' : '');

  return {
    base: joinPaths(connection.base, root),
    timeoutMs: connection.timeoutMs,
    get quirks() {
      return probes.quirks;
    },
    note: (found) => probes.note(found),
    refusal,
    badReply: unavailable,
    urlOf: (path, isFolder) => connection.url.origin + target(path, isFolder),
    send: (request) =>
      credentials(request.audience, (login) =>
        connection.sendAs(login, target(request.path, request.isFolder), request),
      ),

    put: ({ path, headers, cancel, audience }, content, beforeEnd) =>
      credentials(audience, async (login) => {
        const length = content.size === undefined ? {} : { 'content-length': String(content.size) };
        const request = { method: 'PUT', headers: extend(headers ?? {}, length), audience };
        const held = new HeldPut(
          (body, breaker) => connection.exchange(login, target(path), { body, cancel: breaker, ...request }),
          content,
          cancel,
        );
        // A full disk shows as 405 on rclone, as 500 on nginx, and as a hang-up where the refusal comes early.
        const answer = await held.run(beforeEnd).catch((error: unknown) => {
          throw error instanceof HungUp && held.hasFailed(error)
            ? new UnexplainedFailure(error, held.sentBytes)
            : error;
        });
        const { status } = answer;
        const trouble = troubleIn('PUT', status);
        if (status === 405 || status === 500) throw new UnexplainedFailure(trouble ?? refusal(405), held.sentBytes);
        // With Digest, a 401 may only mean that the nonce has expired. A streamed upload cannot be repeated with a new
        // one to find out, so this is not reported as a wrong password.
        if (trouble instanceof LoginRefused && connection.digestOnly) throw unavailable('its Digest nonce has run out');
        if (trouble) throw trouble;
        if (status < 300 && !held.isEnded) throw unavailable('it accepted an upload before its end');
        return answer;
      }),
  };
}
