import type { IncomingMessage, ServerResponse } from 'node:http';
import { methodNotAllowed, readOnly, WRITE_METHODS } from '../../dav/request.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import { type Call, readCall } from './call.ts';
import { get } from './get.ts';
import { lock, unlock } from './lock.ts';
import { copyOrMove, del, mkcol, options, put, sendPartialFailure } from './methods.ts';
import { Plans, propfind } from './propfind.ts';
import { proppatch } from './proppatch.ts';
import { PartialFailure } from './refusals.ts';
import type { Running } from './running.ts';
import { explain, type GatewayServices } from './scope.ts';

export type Handle = (request: IncomingMessage, response: ServerResponse, note: RequestNote) => Promise<void>;

/** WebDAV for the shares that we sent. The credential picks the share. */
export function createDoor(services: GatewayServices, running: Running): Handle {
  const plans = new Plans();
  const methods = new Map<string | undefined, (call: Call) => Promise<void>>([
    ['GET', get],
    ['HEAD', get],
    ['PROPFIND', (call) => propfind(call, plans)],
    ['OPTIONS', options],
    ['PUT', put],
    ['MKCOL', mkcol],
    ['DELETE', del],
    ['COPY', (call) => copyOrMove(call, 'COPY')],
    ['MOVE', (call) => copyOrMove(call, 'MOVE')],
    ['PROPPATCH', proppatch],
    ['LOCK', lock],
    ['UNLOCK', unlock],
  ]);

  return async (request, response, note) => {
    const authorised = services.sharing.sent.authorise(request.headers.authorization, note);
    const grant = authorised instanceof Promise ? await authorised : authorised;
    const act = methods.get(request.method);
    if (!act) throw methodNotAllowed('That method is not part of WebDAV here.');
    const writes = WRITE_METHODS.includes(request.method ?? '');
    if (writes && !grant.writable) throw readOnly();
    const call = readCall(services, grant, request, response);
    if (grant.isFolder) services.changes.watch(grant.user, grant.root);
    const cut = (reason: Error): void => {
      note.error = reason;
      response.destroy();
    };
    const admitted = { shareId: grant.id, writes, cut };
    running.add(admitted);
    try {
      await act(call);
    } catch (error) {
      if (error instanceof PartialFailure) sendPartialFailure(call, error);
      else throw await explain(services, grant, error);
    } finally {
      running.delete(admitted);
    }
  };
}
