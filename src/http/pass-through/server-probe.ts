import type { IncomingMessage, ServerResponse } from 'node:http';

/** Windows asks this of the whole server before it mounts any folder. */
export function isServerProbe({ method, url }: IncomingMessage): boolean {
  return method === 'OPTIONS' && url === '/';
}

/** Windows mounts nothing unless the probe names WebDAV, and a store has it switched on only below its own path. */
export function answerProbe(response: ServerResponse, dav = '1'): void {
  response.writeHead(200, { dav, allow: 'OPTIONS, GET, HEAD', 'ms-author-via': 'DAV', 'content-length': 0 }).end();
}
