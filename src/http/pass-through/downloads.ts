import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { SecureContext } from 'node:tls';
import { hasBody } from '../../dav/request-body.ts';
import { Exchange } from '../../store/exchange.ts';
import { ConnectionPool, writeRequest } from '../../store/pool.ts';
import { connectionKey, type PassedReply, REPLY_DEADLINE_MS } from './proxy.ts';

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

export function createDownloads(storeUrl: URL, secureContext: SecureContext | undefined): Downloads {
  const pool = new ConnectionPool(storeUrl, secureContext, REPLY_DEADLINE_MS);
  return {
    send(request, response, headers) {
      if (request.method !== 'GET' || hasBody(request) || headers.connection === 'close') return undefined;
      const message = writeRequest('GET', request.url ?? '/', headers);
      return new Promise((resolve, reject) =>
        pool.send(connectionKey(headers), 'GET', message, new Exchange(resolve, reject, response)),
      );
    },
    close: () => pool.close(),
  };
}
