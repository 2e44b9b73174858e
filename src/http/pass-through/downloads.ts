import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { hasBody } from '../../dav/request-body.ts';
import { createLanes } from '../../store/connection.ts';
import { Exchange } from '../../store/exchange.ts';
import { writeRequest } from '../../store/lanes.ts';
import { type PassedReply, REPLY_DEADLINE_MS } from './proxy.ts';

/** A plain GET needs none of a general proxy, and takes half the time without one. */
export interface Downloads {
  /** Undefined if the request is one for the proxy. A client that hangs up cancels it. */
  send(
    request: IncomingMessage,
    response: ServerResponse,
    headers: IncomingHttpHeaders,
  ): Promise<PassedReply> | undefined;
  close(): void;
}

export function createDownloads(storeUrl: URL): Downloads {
  // Users' requests never share a connection with the service account's.
  const lanes = createLanes(storeUrl, REPLY_DEADLINE_MS);
  return {
    send(request, response, headers) {
      if (!lanes || request.method !== 'GET' || hasBody(request) || headers.connection === 'close') return undefined;
      const message = writeRequest('GET', request.url ?? '/', headers);
      return new Promise((resolve, reject) => lanes.send('GET', message, new Exchange(resolve, reject, response)));
    },
    close: () => lanes?.close(),
  };
}
