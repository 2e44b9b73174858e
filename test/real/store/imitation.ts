import { once } from 'node:events';
import http from 'node:http';
import { cleanUpLater } from '../../support/cleanup.ts';

/**
 * A relay before a real store that gives it another server's habits. `habit(request, response)` may change the request,
 * answer it, or return a function that rewrites the store's whole reply `{ status, headers, body }`.
 */
export async function imitate(store, habit) {
  const relay = { habit, url: '', origin: '', requests: [] };
  const server = http.createServer({ noDelay: true }, async (request, response) => {
    relay.requests.push(`${request.method} ${request.url}`);
    const rewrite = await relay.habit?.(request, response);
    if (response.headersSent || response.destroyed) return void request.resume();
    const { method, url: path, headers } = request;
    const outgoing = http.request({ host: '127.0.0.1', port: store.port, method, path, headers, agent: false });
    outgoing.on('error', () => response.destroy());
    request.on('error', () => outgoing.destroy()).pipe(outgoing);
    outgoing.on('response', async (incoming) => {
      const body = Buffer.concat(await incoming.toArray().catch(() => []));
      const { 'transfer-encoding': _, connection: __, ...kept } = incoming.headers;
      const reply = { status: incoming.statusCode, headers: kept, body };
      if (typeof rewrite === 'function') await rewrite(reply);
      if (response.headersSent || response.destroyed) return;
      if (method !== 'HEAD') reply.headers['content-length'] = Buffer.byteLength(reply.body);
      response.writeHead(reply.status, reply.headers).end(reply.body);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  relay.origin = `http://127.0.0.1:${server.address().port}`;
  relay.url = `${relay.origin}/dav/`;
  return relay;
}

export function loginOf({ headers }) {
  return atob(headers.authorization?.slice(6) ?? '').split(':')[0];
}

/** Each login but the service account's sees only its own folder, at the top, as on SFTPGo. */
export function ownRoots(request) {
  const login = loginOf(request);
  if (login === 'ocm') return;
  request.url = request.url.replace('/dav', `/dav/${login}`);
  const { destination } = request.headers;
  if (destination) request.headers.destination = destination.replace('/dav/', `/dav/${login}/`);
  return (reply) => {
    if (reply.status === 207) reply.body = reply.body.toString().replaceAll(`/dav/${login}/`, '/dav/');
  };
}
