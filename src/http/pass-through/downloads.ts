import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { SecureContext } from 'node:tls';
import { hasBody } from '../../dav/request-body.ts';
import { STORE_FAILURES, storePool } from '../../store/pool.ts';
import { connectionKey, type PassedReply, REPLY_DEADLINE_MS } from './proxy.ts';

/** Passes plain GET requests on without http-proxy, which halves their cost. */
export interface Downloads {
  /** Returns undefined for a request that needs the proxy. A client that hangs up cancels the request. */
  send(
    request: IncomingMessage,
    response: ServerResponse,
    headers: IncomingHttpHeaders,
  ): Promise<PassedReply> | undefined;
  close(): void;
}

export function createDownloads(storeUrl: URL, secureContext: SecureContext | undefined): Downloads {
  const pool = storePool(storeUrl, secureContext, REPLY_DEADLINE_MS);
  return {
    send(request, response, headers) {
      if (request.method !== 'GET' || hasBody(request) || headers.connection === 'close') return undefined;
      const options = { key: connectionKey(headers), failures: STORE_FAILURES, cancel: response };
      return pool.send({ method: 'GET', target: request.url ?? '/', headers }, options);
    },
    close: () => pool.close(),
  };
}
