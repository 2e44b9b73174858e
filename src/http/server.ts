import http, { type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Config } from '../config/schema.ts';
import type { Settings } from '../config/settings.ts';
import { listenAt } from '../lib/listen.ts';
import type { Certificates } from './certificates.ts';
import type { ClientAddresses } from './client-address.ts';

export interface Listening {
  /** Takes no more connections, and cuts those that are still busy after `drainMs`. */
  close(drainMs: number): Promise<void>;
}

const HEAD_DEADLINE_MS = 30_000;

const OPTIONS: http.ServerOptions = {
  // A slow but steady upload may take hours. Stalls are cut by the idle limit instead.
  requestTimeout: 0,
  headersTimeout: HEAD_DEADLINE_MS,
  connectionsCheckingInterval: 5_000,
  // This outlasts a front proxy's idle timeout, so that the proxy never writes to a connection that we just closed.
  keepAliveTimeout: 75_000,
  // The longest path must fit twice: in the request line and in `Destination`.
  maxHeaderSize: 64 * 1024,
};

/** The protocol that a certificate authority asks for when it validates (RFC 8737). */
const ACME_PROTOCOL = 'acme-tls/1';

function createServer(listener: RequestListener, certificates: Certificates | undefined): http.Server | https.Server {
  if (!certificates) return http.createServer(OPTIONS, listener);
  const ALPNCallback = function (this: TLSSocket, { protocols }: { protocols: string[] }): string | undefined {
    if (!certificates.challenge || !protocols.includes(ACME_PROTOCOL))
      return ['http/1.1', 'http/1.0'].find((name) => protocols.includes(name));
    this.setKeyCert(certificates.challenge);
    return ACME_PROTOCOL;
  };
  const options = { ...OPTIONS, ...certificates.current, ALPNCallback, handshakeTimeout: HEAD_DEADLINE_MS };
  const server = https.createServer(options, listener);
  certificates.onChange = () => server.setSecureContext(certificates.current);
  return server;
}

/** Asks for the body only when a handler starts to read it, so that a refused upload is never sent. */
function continueOnRead(request: IncomingMessage, response: ServerResponse): void {
  request.on('newListener', function onListener(event: string): void {
    if (event !== 'data' && event !== 'readable') return;
    request.off('newListener', onListener);
    if (!response.headersSent) response.writeContinue();
  });
}

/** Drops the connections that are over a limit. Returns the set of those that are open. */
export function limitConnections(server: Server, limits: Config['limits'], clients: ClientAddresses): Set<Socket> {
  const open = new Set<Socket>();
  const perClient = new Map<string, number>();
  server.maxConnections = limits.connections;
  server.on('connection', (socket) => {
    const address = socket.remoteAddress ?? '';
    const held = perClient.get(address) ?? 0;
    if (held >= limits.connectionsPerClient && !clients.isProxy(address)) {
      socket.destroy();
      return;
    }
    open.add(socket);
    perClient.set(address, held + 1);
    socket.once('close', () => {
      open.delete(socket);
      const left = (perClient.get(address) ?? 1) - 1;
      if (left > 0) perClient.set(address, left);
      else perClient.delete(address);
    });
  });
  return open;
}

export async function startServer(
  settings: Settings,
  listener: RequestListener,
  clients: ClientAddresses,
  certificates?: Certificates,
  listen = (server: Server) => listenAt(server, settings.current.listen, 'listen'),
): Promise<Listening> {
  const { limits } = settings.current;
  const server = createServer(listener, certificates);
  server.timeout = limits.idleSeconds * 1000;
  server.on('checkContinue', (request, response) => {
    continueOnRead(request, response);
    listener(request, response);
  });
  const open = limitConnections(server, limits, clients);
  await listen(server);

  return {
    async close(drainMs: number): Promise<void> {
      server.close();
      // The server's own `close` event does not wait for the connections that a worker was handed.
      const closed = Promise.all([...open].map((socket) => new Promise((resolve) => socket.once('close', resolve))));
      // Node keeps a connection alive after its transfer ends, even while closing.
      const sweep = setInterval(() => server.closeIdleConnections(), 20);
      const deadline = setTimeout(() => {
        for (const socket of open) socket.destroy();
      }, drainMs);
      await closed;
      clearInterval(sweep);
      clearTimeout(deadline);
    },
  };
}
