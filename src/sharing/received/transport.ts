import type { Readable } from 'node:stream';
import { pathOfHref } from '../../dav/href.ts';
import { parseIf } from '../../dav/if-header.ts';
import { pathToUrl, ROOT, type SafePath } from '../../dav/path.ts';
import { READ_METHODS } from '../../dav/request.ts';
import { isCancelled, onceCancelled } from '../../files/cancel.ts';
import type { DavReply, DavRequest, DavTransport } from '../../files/dav/transport.ts';
import { cancelled } from '../../files/errors.ts';
import type { Cancel } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Dialect } from '../../ocm/dialects.ts';
import type { Mount } from '../../ocm/mount.ts';
import { authorizationsFor, pauseAfterRefusal } from './credentials.ts';
import { REPLY_DEADLINE_MS } from './limits.ts';
import type { ShareMemory } from './memory.ts';
import { badReply, PeerReply, refusalBy } from './replies.ts';
import type { ReceivedServices, RemoteShare } from './types.ts';
import { upload } from './upload.ts';

/** A share, and how its owner's server wants to be spoken to. */
export interface Remote {
  readonly share: RemoteShare;
  readonly mount: Mount;
  readonly dialect: Dialect;
  readonly memory: ShareMemory;
}

type Request = Omit<DavRequest, 'body'> & { readonly body?: string | Buffer | Readable };

function canRepeat({ body }: Request): boolean {
  return body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
}

/** Plain WebDAV servers redirect a folder to itself with a slash. Wherever `Location` points, we do not go there. */
function asksForSlash({ status, headers }: DavReply, url: URL): boolean {
  return [301, 302, 307, 308].includes(status) && String(headers.location).endsWith('/') && !url.pathname.endsWith('/');
}

function lockTokenHeader(condition: string | undefined): { 'lock-token'?: string } {
  const conditions = condition === undefined ? [] : parseIf(condition).flatMap((list) => list.conditions);
  const token = conditions.find(({ kind, not }) => kind === 'token' && !not);
  return token ? { 'lock-token': `<${token.value}>` } : {};
}

/** Reaches a received share through the address guard, with the share's credentials and none of the user's. */
export function peerTransport(services: ReceivedServices, { share, mount, dialect, memory }: Remote): DavTransport {
  const { peer } = share;

  function urlOf(path: SafePath): URL {
    const url = new URL(mount.url);
    if (path.length > 0) url.pathname = url.pathname.replace(/\/$/, '') + pathToUrl(path);
    return url;
  }

  async function sendOnce(url: URL, authorization: string, request: Request): Promise<DavReply> {
    const { method, body, cancel } = request;
    if (isCancelled(cancel)) throw cancelled();
    const lockToken = dialect.needsLockTokenHeader && lockTokenHeader(request.headers?.if);
    const headers = { ...request.headers, ...lockToken, authorization, 'accept-encoding': 'identity' };
    const controller = cancel && new AbortController();
    const release = onceCancelled(cancel, () => controller?.abort(cancelled()));
    try {
      const signal = controller?.signal;
      return new PeerReply(peer, await services.peers.stream({ url, method, headers, body, signal }), release);
    } catch (error) {
      release();
      throw error;
    }
  }

  /** The reply is never a 401. */
  async function send(request: Request): Promise<DavReply> {
    const url = urlOf(request.path);
    for await (const authorization of authorizationsFor(services, share, mount, memory)) {
      let reply = await sendOnce(url, authorization, request);
      if (canRepeat(request) && asksForSlash(reply, url)) {
        reply.discard();
        url.pathname += '/';
        reply = await sendOnce(url, authorization, request);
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
    urlOf: (path) => urlOf(path).href,
    send,
    put: (request, content, beforeEnd) =>
      upload(content, {
        spoolIn: dialect.needsUploadLength ? services.settings.current.dataDir : undefined,
        beforeStreaming: () => confirmCredential(request.cancel),
        beforeEnd,
        put(body, size) {
          const headers = { ...request.headers, ...(size !== undefined && { 'content-length': String(size) }) };
          return send({ ...request, headers, body });
        },
      }),
    refusal: (status, headers) => refusalBy(peer, status, headers),
    badReply: (detail) => badReply(peer, 'sent an answer that cannot be used', detail),
  };
}
