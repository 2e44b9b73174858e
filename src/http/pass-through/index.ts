import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { SafePath } from '../../dav/path.ts';
import { hasBody } from '../../dav/request-body.ts';
import { fold, holds } from '../../dav/spelling.ts';
import type { Runtime } from '../../db/runtime.ts';
import { cancelled } from '../../files/errors.ts';
import type { Location } from '../../files/location.ts';
import { MAX_UNCHECKED_BYTES } from '../../files/safe-writes/one-version.ts';
import { SidecarError } from '../../lib/errors.ts';
import { uploadOf } from '../../lib/relay.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { RemoteStore } from '../../store/remote.ts';
import type { Users } from '../../users/types.ts';
import { createDownloads } from './downloads.ts';
import { HeaderRules } from './headers.ts';
import { Listings } from './listings.ts';
import { createLoginCheck, hasLogin, isServiceLogin, type LoginStatus, loginOf } from './login.ts';
import { createProxy, type PassedReply } from './proxy.ts';
import { normalise, Scope } from './scope.ts';
import { answerProbe, isServerProbe } from './server-probe.ts';
import { UncheckedWrites } from './unchecked.ts';
import { isWrite, passWrite, type WriteServices } from './writes.ts';

export interface PassThrough {
  covers(request: IncomingMessage): boolean;
  handle(request: IncomingMessage, response: ServerResponse, note: RequestNote): Promise<void>;
  /** The URL with our origin in place of the store's. Any other URL comes back as it is. */
  publicUrlOf(url: string): string;
  stop(): void;
}

type PassThroughServices = WriteServices & Pick<Runtime, 'settings'> & { readonly users: Pick<Users, 'throttle'> };

async function dropBody(request: IncomingMessage, forStore: IncomingHttpHeaders): Promise<void> {
  if (!hasBody(request)) return;
  for await (const _ of uploadOf(request));
  for (const headers of [request.headers, forStore]) {
    delete headers['transfer-encoding'];
    headers['content-length'] = '0';
  }
}

/** Forwards requests for the store's own paths, with the credentials that the client sent. */
export function createPassThrough(services: PassThroughServices, remote: RemoteStore): PassThrough {
  const { settings, users } = services;
  const { overwrites } = services.writes;
  const config = settings.current.store;
  const scope = new Scope(remote.url, config.passThrough);
  const rules = new HeaderRules(settings.current, remote.url);
  const checkLogin = createLoginCheck(services.store, config);
  const unchecked = new UncheckedWrites(services.db);
  const listings = new Listings((url) => rules.publicUrlOf(url));
  const proxy = createProxy(remote.url, remote.secureContext);
  const downloads = createDownloads(remote.url, remote.secureContext);

  function covers(request: IncomingMessage): boolean {
    try {
      return isServerProbe(request) || (scope.enabled && scope.holds(normalise(request.url ?? '')));
    } catch {
      // `handle` refuses it, with the reason.
      return true;
    }
  }

  function checkDestination(request: IncomingMessage): SafePath | undefined {
    if (request.method !== 'COPY' && request.method !== 'MOVE') return undefined;
    const path = rules.destination(request);
    if (scope.holds(path) && !path.some((segment) => segment.startsWith('..;'))) return path;
    throw new SidecarError(403, 'outside_store', "The destination lies outside the store's paths.");
  }

  function sendWrite(
    request: IncomingMessage,
    response: ServerResponse,
    headers: IncomingHttpHeaders,
    path: SafePath,
    destination: SafePath | undefined,
  ): Promise<PassedReply> {
    let login: Promise<LoginStatus> | undefined;
    const write = {
      checkLogin: () => (login ??= checkLogin(headers)),
      method: request.method ?? '',
      authorization: headers.authorization,
      hasLogin: hasLogin(headers),
      source: scope.storePath(path),
      destination: destination && scope.storePath(destination),
      dropBody: () => dropBody(request, headers),
    };
    return passWrite(services, unchecked, write, async () => {
      // If the client left while the database was being asked, the proxy would wait for its body for ever.
      if (request.destroyed && hasBody(request)) throw cancelled();
      return proxy.send(request, response, { headers, mustFinish: true });
    });
  }

  /** Breaks off a download if the sidecar writes onto the file that the store has open, so that it joins no two versions. */
  function breakIfReused(
    response: ServerResponse,
    path: SafePath,
    authorization: string | undefined,
    since: number,
  ): void {
    const stopListening = overwrites.onReuse(since, (reused) => {
      const below = scope.storePath(path);
      const found = below ? services.store.spaces.locate(below, loginOf(authorization)) : [];
      const isSameFile = ({ space, path }: Location): boolean =>
        fold(space) === fold(reused.space) && holds(reused.path, path);
      // Where the request does not say whose home it reads, only the path can be compared.
      if (found === 'everything' ? below && holds(reused.path, below) : found.some(isSameFile)) response.destroy();
    });
    response.once('close', stopListening);
  }

  async function handle(request: IncomingMessage, response: ServerResponse, note: RequestNote): Promise<void> {
    // Windows asks `OPTIONS /` before it mounts received shares, so that is answered with pass-through off too.
    if (!scope.enabled) return answerProbe(response);
    const method = request.method ?? '';
    const path = normalise(request.url ?? '');
    const destination = checkDestination(request);
    const headers = rules.forStore(request, note.client);
    const { authorization } = headers;
    if (authorization && config.refuseServiceLogin && isServiceLogin(config, authorization))
      throw new SidecarError(403, 'service_login', "The sidecar's own login to the file store cannot be used here.");
    if (!listings.allowsCompression && (method === 'PROPFIND' || method === 'LOCK')) delete headers['accept-encoding'];

    const attempt = authorization ? users.throttle.passwordAttempt(note.client, authorization) : undefined;
    const attempted = attempt instanceof Promise ? await attempt : attempt;
    const overwritesBefore = overwrites.count;
    let reply: PassedReply | undefined;
    try {
      reply = await (isWrite(method)
        ? sendWrite(request, response, headers, path, destination)
        : (downloads.send(request, response, headers) ??
          proxy.send(request, response, { headers, mustFinish: false })));
    } finally {
      attempted?.(reply?.status);
    }

    const { status } = reply;
    if (isServerProbe(request) && reply.headers.dav === undefined) {
      reply.discard();
      return answerProbe(response);
    }
    const isSmall = Number(reply.headers['content-length']) <= MAX_UNCHECKED_BYTES;
    if (method === 'GET' && !isSmall && !response.destroyed)
      breakIfReused(response, path, authorization, overwritesBefore);
    if (response.destroyed || reply.broken || status < 200) {
      reply.discard();
      throw new SidecarError(503, 'store_unavailable', "The file store's reply broke off.");
    }
    if (listings.covers(method, reply)) return listings.send(reply, response, rules.forClient(reply.headers));
    response.writeHead(status, rules.forClient(reply.headers));
    return reply.sendTo(response);
  }

  function stop(): void {
    proxy.close();
    downloads.close();
  }

  return { covers, handle, publicUrlOf: (url) => rules.publicUrlOf(url), stop };
}
