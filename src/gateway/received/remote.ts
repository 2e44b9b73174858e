import type { Readable } from 'node:stream';
import { pathOfHref } from '../../dav/href.ts';
import { pathToUrl, ROOT, type SafePath } from '../../dav/path.ts';
import { READ_METHODS } from '../../dav/request.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Mount } from '../../ocm/mount.ts';
import type { OpenShare } from '../../sharing/index.ts';
import { authorizationsFor, pauseAfterRefusal } from './credentials.ts';
import type { ShareMemory } from './memory.ts';
import { discard, failureOf, type Reply } from './replies.ts';
import type { TokenServices } from './tokens.ts';

export interface RemoteRequest {
  readonly method: string;
  readonly path: SafePath;
  readonly headers?: Readonly<Record<string, string>>;
  /** A stream cannot be sent twice. */
  readonly body?: string | Buffer | Readable;
  readonly signal?: AbortSignal;
}

/** A received share on its owner's server, for the length of one operation that `inbox.open` has allowed. */
export class Remote {
  readonly share: OpenShare;
  readonly mount: Mount;
  readonly memory: ShareMemory;
  readonly #services: TokenServices;

  constructor(services: TokenServices, share: OpenShare, mount: Mount, memory: ShareMemory) {
    this.#services = services;
    this.share = share;
    this.mount = mount;
    this.memory = memory;
  }

  urlOf(path: SafePath): URL {
    const url = new URL(this.mount.url);
    if (path.length > 0) url.pathname = url.pathname.replace(/\/$/, '') + pathToUrl(path);
    return url;
  }

  /** The whole path of `urlOf(path)`, which is what the peer's hrefs start with. */
  peerPathOf(path: SafePath): SafePath {
    return pathOfHref(this.urlOf(path).pathname) ?? path;
  }

  /** The peer's reply, which the caller must consume. It is never a 401. */
  async send(request: RemoteRequest): Promise<Reply> {
    for await (const authorization of authorizationsFor(this.#services, this.share, this.mount, this.memory)) {
      const reply = await this.#sendAs(authorization, request);
      if (reply.statusCode !== 401) {
        this.memory.refusals = 0;
        return reply;
      }
      discard(reply);
      if (!canRepeat(request)) break;
    }
    const readsRoot = request.path.length === 0 && READ_METHODS.includes(request.method);
    if (readsRoot) throw pauseAfterRefusal(this.share, this.memory);
    // One refused file or write must not pause a share whose root can still be read.
    await this.confirmCredential(request.signal);
    if (canRepeat(request)) throw new SidecarError(403, 'peer_declined', `${this.share.peer} does not allow that.`);
    throw new SidecarError(503, 'token_replaced', `${this.share.peer} wanted a new token. Send the file again.`, {
      retryAfterSeconds: 1,
    });
  }

  /** For a request whose reply has no body of interest. Throws unless it succeeded. */
  async perform(request: RemoteRequest): Promise<Reply> {
    const reply = await this.send(request);
    if (![200, 201, 204].includes(reply.statusCode)) throw failureOf(this.share.peer, reply);
    discard(reply);
    return reply;
  }

  /** Leaves a credential at hand that the peer has just taken. */
  async confirmCredential(signal: AbortSignal | undefined): Promise<void> {
    const method = this.mount.answersPropfind ? 'PROPFIND' : 'HEAD';
    discard(await this.send({ method, path: ROOT, headers: { depth: '0' }, signal }));
  }

  async #sendAs(authorization: string, request: RemoteRequest): Promise<Reply> {
    const { method, body, signal } = request;
    const headers = { ...request.headers, authorization, 'accept-encoding': 'identity' };
    const url = this.urlOf(request.path);
    const reply = await this.#services.peers.stream({ url, method, headers, body, signal });
    if (!canRepeat(request) || !asksForSlash(reply, url)) return reply;
    discard(reply);
    url.pathname += '/';
    return this.#services.peers.stream({ url, method, headers, body, signal });
  }
}

function canRepeat({ body }: RemoteRequest): boolean {
  return body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
}

/** Plain WebDAV servers redirect a folder to itself with a slash. Wherever `Location` points, we do not go there. */
function asksForSlash({ statusCode, headers }: Reply, url: URL): boolean {
  return (
    [301, 302, 307, 308].includes(statusCode) && String(headers.location).endsWith('/') && !url.pathname.endsWith('/')
  );
}
