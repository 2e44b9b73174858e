import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { randomSecret } from '../crypto/secret.ts';
import { notFound, sendTextError } from '../lib/error-replies.ts';
import type { RequestNote } from '../lib/request-note.ts';
import { serveFiles } from '../webdav/files.ts';
import { serveReceived } from '../webdav/received.ts';
import { sentSharesHandler } from '../webdav/sent.ts';
import type { ClientAddresses } from './client-address.ts';
import { defaultEntryPoint, type EntryPoint, reservedEntryPoint } from './entry-points.ts';
import { requestLog } from './request-log.ts';
import type { Routes } from './routes.ts';
import { RequestScheduler } from './scheduler.ts';
import type { Services } from './services.ts';

/** How long a message may take to arrive, and how long a refused upload is read so that its sender sees the refusal. */
const BODY_DEADLINE_MS = 30_000;

function cutIfStillSending(request: IncomingMessage): void {
  if (request.complete || request.destroyed) return;
  const timer = setTimeout(() => request.complete || request.destroy(), BODY_DEADLINE_MS).unref();
  request.once('close', () => clearTimeout(timer));
}

/** Cuts an idle transfer, unless its client is waiting for the store, whose requests have their own deadline. */
function onIdle(this: ServerResponse): void {
  if (this.headersSent || !this.req.complete) this.destroy();
  else this.setTimeout(this.socket?.timeout ?? 0);
}

/** A server must take a whole URL as the target, and its host in place of `Host` (RFC 9112, section 3.2.2). */
function toOriginForm(request: IncomingMessage): void {
  const [, host, rest] = /^https?:\/\/([^/?#@]+)(?:\/|(?=\?|$))(.*)$/is.exec(request.url ?? '') ?? [];
  if (host === undefined) return;
  request.headers.host = host;
  request.url = `/${rest}`;
}

/** The entry of every request. WebDAV branches off here, on the raw request, ahead of the framework. */
export function dispatcher(services: Services, routes: Routes, clients: ClientAddresses): RequestListener {
  const finished = requestLog(services);
  const sentShares = sentSharesHandler(services);
  const idPrefix = `${randomSecret(6)}-`;
  const scheduler = new RequestScheduler();
  let requests = 0;

  async function handle(
    entryPoint: EntryPoint,
    request: IncomingMessage,
    response: ServerResponse,
    note: RequestNote,
  ): Promise<void> {
    try {
      if (entryPoint === 'dav') await sentShares(request, response, note);
      else if (entryPoint === 'files') await serveFiles(services, request, response, note);
      else if (entryPoint === 'received') await serveReceived(services, request, response, note);
      else if (entryPoint === 'store') await services.passThrough.handle(request, response, note);
      else if (entryPoint === 'none') throw notFound();
      else routes.handle(request, response, note);
    } catch (error) {
      sendTextError(response, error, note);
    }
  }

  return (request, response) => {
    if (request.url?.[0] !== '/') toOriginForm(request);
    const url = request.url ?? '';
    const query = url.indexOf('?');
    const path = query < 0 ? url : url.slice(0, query);
    const entryPoint =
      reservedEntryPoint(path, request.method) ??
      (services.passThrough.covers(request) ? 'store' : defaultEntryPoint(path, request.method));
    const note: RequestNote = { id: idPrefix + (requests++).toString(36), client: clients.of(request) };
    // A target that is still a whole URL can hold a password, so it is not logged.
    const logged = {
      entryPoint,
      path: path.startsWith('/') ? path : '*',
      note,
      socket: request.socket,
      started: performance.now(),
    };

    response.on('timeout', onIdle);
    response.on('close', () => {
      finished(logged, response);
      cutIfStillSending(request);
    });
    if ((entryPoint === 'ocm' || entryPoint === 'api') && request.method !== 'GET') cutIfStillSending(request);
    scheduler.schedule(response, () => void handle(entryPoint, request, response, note));
  };
}
