import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import type { Runtime } from '../db/runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import { type Account, createServiceCredential, findAccount, makeHomes } from './accounts.ts';
import { guardRequest, MOUNT } from './guard.ts';
import type { EmbeddedStore } from './index.ts';
import { createNephele } from './nephele.ts';

const ALLOW = 'OPTIONS, GET, HEAD, PUT, DELETE, COPY, MOVE, MKCOL, PROPFIND, PROPPATCH, LOCK, UNLOCK';
const CHALLENGE = { 'www-authenticate': 'Basic realm="files", charset="UTF-8"' };

function refuse(response: ServerResponse, error: SidecarError): void {
  response.writeHead(error.status, { 'content-type': 'text/plain; charset=utf-8', ...error.details.headers });
  response.end(`${error.message}\n`);
}

export async function serveDirectory({ settings, log }: Pick<Runtime, 'settings' | 'log'>): Promise<EmbeddedStore> {
  const configured = settings.current.store.directory;
  if (!configured) throw new Error('The embedded store needs store.directory.');
  const directory = resolve(configured);
  makeHomes(directory, settings.current);
  settings.onChange(() => {
    try {
      makeHomes(directory, settings.current);
    } catch (error) {
      log.error({ err: error }, 'could not make a home folder in the embedded store');
    }
  });

  const service = createServiceCredential();
  const accounts = new WeakMap<IncomingMessage, Account>();
  const nephele = createNephele(directory, log, (request) => accounts.get(request) as Account);

  // The sidecar is the only client, and it enforces the deadlines.
  const server = createServer({ requestTimeout: 0, keepAliveTimeout: 120_000 }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  server.on('request', (request, response) => {
    if (request.method === 'OPTIONS' && request.url === '/') {
      response.writeHead(200, { dav: '1, 2, 3', allow: ALLOW, 'ms-author-via': 'DAV', 'content-length': 0 }).end();
      return;
    }
    try {
      const account = findAccount(settings.current, service, request.headers.authorization);
      if (!account) throw new SidecarError(401, 'unauthorised', 'Sign in first.', { headers: CHALLENGE });
      guardRequest(request, account, origin);
      accounts.set(request, account);
      nephele(request, response);
    } catch (error) {
      if (error instanceof SidecarError) return refuse(response, error);
      log.error({ err: error }, 'the embedded store failed a request');
      response.destroy();
    }
  });

  return {
    url: `${origin}${MOUNT}/`,
    ...service,
    async stop() {
      const closed = new Promise((done) => server.close(done));
      server.closeAllConnections();
      await closed;
    },
  };
}
