import { pathOfHref } from '../../dav/href.ts';
import { parseIf } from '../../dav/if-header.ts';
import { pathToUrl, ROOT, type SafePath } from '../../dav/path.ts';
import { READ_METHODS } from '../../dav/request.ts';
import type { HttpRequest } from '../../files/dav/http/request.ts';
import type { DavReply, DavRequest, DavTransport } from '../../files/dav/transport.ts';
import type { Cancel } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Dialect } from '../../ocm/dialects.ts';
import { PRODUCT } from '../../ocm/discovery.ts';
import type { Mount } from '../../ocm/mount.ts';
import { authorizationsFor, pauseAfterRefusal } from './credentials.ts';
import { REPLY_DEADLINE_MS } from './limits.ts';
import type { ShareMemory } from './memory.ts';
import { badReply, failuresOf, refusalBy } from './replies.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';
import { upload } from './upload.ts';

/** A share, and how its owner's server wants to be spoken to. */
export interface Remote {
  readonly share: RemoteShare;
  readonly mount: Mount;
  readonly dialect: Dialect;
  readonly memory: ShareMemory;
}

type Request = Omit<DavRequest, 'body'> & Pick<HttpRequest, 'body'>;

function canRepeat({ body }: Request): boolean {
  return typeof body !== 'function';
}

/** Plain WebDAV servers redirect a folder to itself with a slash. Wherever `Location` points, we do not go there. */
function asksForSlash({ status, headers }: DavReply, path: string): boolean {
  return [301, 302, 307, 308].includes(status) && String(headers.location).endsWith('/') && !path.endsWith('/');
}

function lockTokenHeader(condition: string | undefined): { 'lock-token'?: string } {
  const conditions = condition === undefined ? [] : parseIf(condition).flatMap((list) => list.conditions);
  const token = conditions.find(({ kind, not }) => kind === 'token' && !not);
  return token ? { 'lock-token': `<${token.value}>` } : {};
}

/** Reaches a received share through the address guard, with the share's credentials and none of the user's. */
export function peerTransport(services: ReceivedServices, { share, mount, dialect, memory }: Remote): DavTransport {
  const { peer } = share;
  const { origin, host, pathname, search } = mount.url;
  const prefix = pathname.replace(/\/$/, '');
  const failures = failuresOf(peer, host);
  const ownHeaders = { host, 'user-agent': PRODUCT, 'accept-encoding': 'identity' };
  const urlPathOf = (path: SafePath): string => (path.length > 0 ? prefix + pathToUrl(path) : pathname);

  function sendOnce(urlPath: string, authorization: string, request: Request): Promise<DavReply> {
    const { method, body, cancel } = request;
    const lockToken = dialect.needsLockTokenHeader && lockTokenHeader(request.headers?.if);
    const headers = Object.assign({}, ownHeaders, request.headers, lockToken, { authorization });
    const sent = { method, target: urlPath + search, headers, body };
    return services.peers.dav(mount.url, sent, { key: share.id, failures, cancel });
  }

  /** The reply is never a 401. */
  async function send(request: Request): Promise<DavReply> {
    let urlPath = urlPathOf(request.path);
    for await (const authorization of authorizationsFor(services, share, mount, memory)) {
      let reply = await sendOnce(urlPath, authorization, request);
      if (canRepeat(request) && asksForSlash(reply, urlPath)) {
        reply.discard();
        urlPath += '/';
        reply = await sendOnce(urlPath, authorization, request);
      }
      if (reply.status !== 401) {
        memory.refusals = 0;
        return reply;
      }
      reply.discard();
      if (!canRepeat(request)) break;
    }
    if (request.path.length === 0 && READ_METHODS.includes(request.method)) throw pauseAfterRefusal(share, memory);
    // One refused file or write must not pause a share whose root can still be read.
    await confirmCredential(request.cancel);
    if (canRepeat(request)) throw new SidecarError(403, 'peer_declined', `${peer} does not allow that.`);
    throw new SidecarError(503, 'token_replaced', `${peer} wanted a new token. Send the file again.`, {
      retryAfterSeconds: 1,
    });
  }

  /** Leaves a credential at hand that the peer has just accepted. */
  async function confirmCredential(cancel: Cancel | undefined): Promise<void> {
    const method = mount.answersPropfind ? 'PROPFIND' : 'HEAD';
    (await send({ method, path: ROOT, headers: { depth: '0' }, cancel })).discard();
  }

  return {
    base: pathOfHref(mount.url.pathname) ?? ROOT,
    timeoutMs: REPLY_DEADLINE_MS,
    quirks: { noPropfind: !mount.answersPropfind, judgesConditions: true, setsModified: true },
    urlOf: (path) => origin + urlPathOf(path) + search,
    send,
    put: (request, content, beforeEnd) =>
      upload(content, {
        spoolIn: dialect.needsUploadLength ? services.settings.current.dataDir : undefined,
        beforeStreaming: () => confirmCredential(request.cancel),
        beforeEnd,
        cancel: request.cancel,
        put: (body, cancel, size) => {
          const headers = { ...request.headers, ...(size !== undefined && { 'content-length': String(size) }) };
          return send({ ...request, headers, body, cancel });
        },
        acceptedEarly: () => badReply(peer, 'accepted an upload before its end'),
      }),
    refusal: (status, headers) => refusalBy(peer, status, headers),
    badReply: (detail) => badReply(peer, 'sent an answer that cannot be used', detail),
  };
}
