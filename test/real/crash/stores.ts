// The store of a crash test. `handle(user, relayed)` decides what becomes of each request for a user's home.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { cleanUpLater, scratchFolder } from '../../support/cleanup.ts';
import { startRelay } from '../../support/relay.ts';
import { basic, passwordOf } from '../../support/site.ts';
import { startStore } from '../../support/stores.ts';

/** The embedded store's users are in the configuration, so there must be enough for all the cases of one sidecar. */
const EMBEDDED_USERS = ['alice', ...Array.from({ length: 400 }, (_, index) => `user${index}`)];

/** A real server behind a relay. */
export async function startRelayedStore(kind, handle) {
  const { username, password, directory, port, url } = await startStore(kind, { users: ['alice'] });
  const path = new URL(url).pathname;
  const relay = await startRelay(port, (relayed) => {
    const { url, rawHeaders, headers } = relayed.request;
    const user = url.slice(path.length).split('/')[0];
    // The store has one account, which stands in for those of all the homes. XRootD has no login, and is given one.
    if (headers.authorization === basic(user)) rawHeaders[rawHeaders.indexOf(basic(user))] = basic('alice');
    else if (kind === 'xrootd' && headers.authorization !== basic(username, password))
      return relayed.read().then(() => relayed.answer({ status: 401 }));
    // XRootD reads only capitalised names, which the test's own client does not send.
    for (let at = 0; kind === 'xrootd' && at < rawHeaders.length; at += 2)
      rawHeaders[at] = rawHeaders[at].replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
    return handle(user, relayed);
  });
  const store = { username, password, url: `http://127.0.0.1:${relay.port}${path}` };
  return { directory, path, config: { store }, nodeOptions: [] };
}

/** The embedded store. Each change to its disk counts as a request: see `disk-hook.js`. */
export async function startHookedStore(handle) {
  const directory = scratchFolder();
  const finishers = new Map();
  const server = createServer({ keepAliveTimeout: 0 }, ({ url }, response) => {
    const { id, method, path } = Object.fromEntries(new URLSearchParams(url.slice(1)));
    if (!method) return finishers.get(id)(response);
    let waiting = response;
    const answer = ({ status }) => void waiting.writeHead(status).end();
    async function forward() {
      answer({ status: 204 });
      waiting = await new Promise((finish) => finishers.set(id, finish));
      return { status: 204 };
    }
    const request = { method, url: path, headers: {} };
    handle(path.split('/')[0], { request, forward, answer, read: async () => {}, cut: () => waiting.destroy() });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  const hook = new URL('disk-hook.js', import.meta.url);
  hook.search = new URLSearchParams({ port: server.address().port, directory });
  const users = Object.fromEntries(EMBEDDED_USERS.map((user) => [user, { password: passwordOf(user) }]));
  return { directory, path: '/dav/', config: { store: { directory }, users }, nodeOptions: ['--import', hook.href] };
}
