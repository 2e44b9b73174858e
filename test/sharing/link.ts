import { once } from 'node:events';
import { createServer, request as send } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUpLater } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { startSite } from './fixture.ts';

export const FATES = ['pass', 'drop', 'drop the reply', 'cut the reply', 'duplicate', 'slow', 'hold'] as const;

/** A sidecar that its peers reach only through a link. `link.fate(request)` decides what becomes of each message. */
export async function startSiteBehindLink(config = {}) {
  const port = await freePort();
  const site = await startSite({ publicUrl: `http://127.0.0.1:${port}`, ...config });
  /** `held` are messages that their sender has given up on. Call one to let it arrive after all. */
  const link = { fate: (_request): (typeof FATES)[number] => 'pass', held: [] };

  async function forward({ method, url, headers }, body) {
    const [reply] = await once(send(`${site.url}${url}`, { method, headers, agent: false }).end(body), 'response');
    return { status: reply.statusCode, headers: reply.headers, body: Buffer.concat(await reply.toArray()) };
  }

  async function carry(request, response) {
    const body = Buffer.concat(await request.toArray());
    const fate = /^\/ocm\/(shares|notifications|journal)/.test(request.url) ? link.fate(request) : 'pass';
    if (fate === 'hold') link.held.push(() => forward(request, body));
    if (fate === 'hold' || fate === 'drop') return response.destroy();
    const twin = fate === 'duplicate' ? forward(request, body).catch(() => {}) : undefined;
    const reply = await forward(request, body);
    await twin;
    if (fate === 'drop the reply') return response.destroy();
    if (fate === 'slow') await sleep(15);
    response.writeHead(reply.status, { 'content-type': 'application/json', 'content-length': reply.body.length });
    if (fate !== 'cut the reply') return response.end(reply.body);
    return response.write(reply.body.subarray(0, -1), () => response.destroy());
  }

  const server = createServer((request, response) => carry(request, response).catch(() => response.destroy()));
  await once(server.listen(port, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  return Object.assign(site, { link });
}
