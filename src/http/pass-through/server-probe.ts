import type { IncomingMessage, ServerResponse } from 'node:http';

/** Windows sends `OPTIONS /` before it mounts any folder. */
export function isServerProbe({ method, url }: IncomingMessage): boolean {
  return method === 'OPTIONS' && url === '/';
}

/** We answer this ourselves: Windows needs a `DAV` header here, and a store sends one only below its WebDAV path. */
export function answerProbe(response: ServerResponse, dav = '1'): void {
  response.writeHead(200, { dav, allow: 'OPTIONS, GET, HEAD', 'ms-author-via': 'DAV', 'content-length': 0 }).end();
}
