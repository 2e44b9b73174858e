import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Registry } from 'prom-client';
import { listenAt } from '../lib/listen.ts';
import { readinessCheck } from './health.ts';
import type { Services } from './services.ts';

const WATCH_GAUGES = [
  ['watched_shares', 'watchedShares', 'Shared folders in use that file events keep current.'],
  ['walked_shares', 'walkedShares', 'Shared folders in use that are walked at every interval.'],
  ['watched_folders', 'folders', 'Folders that have a watch.'],
  ['watch_overflows', 'overflows', 'Times since the start that file events may have been lost.'],
] as const;

export function addGauges(services: Services): void {
  const { metrics, folderEtags } = services;
  const { outbox } = services.sharing;
  metrics.gauge('outbox_depth', 'Messages that wait for delivery.', async () => (await outbox.stats()).depth);
  metrics.gauge(
    'outbox_oldest_age_seconds',
    'Age of the oldest one.',
    async () => (await outbox.stats()).oldestAgeSeconds,
  );
  metrics.gauge('scan_lag_seconds', 'How far the search for changes on the store is behind.', () =>
    folderEtags.lagSeconds(),
  );
  for (const [name, field, help] of WATCH_GAUGES)
    metrics.gauge(name, help, async () => (await folderEtags.watchStatus())[field]);
  metrics.gauge(
    'mail_waiting',
    'Mails that have failed, and will be tried again.',
    async () => (await services.mail.status()).waiting,
  );
  const check = readinessCheck(services);
  for (const part of ['database', 'store'] as const) {
    metrics.gauge(`${part}_up`, `1 if the ${part} works.`, async () => Number((await check())[part]), 'min');
  }
  metrics.memoryGauge();
}

/** Has its own listener, so that the metrics are never reachable at the public address. */
export async function serveMetrics(
  address: string,
  read: () => Registry | Promise<Registry>,
): Promise<{ stop(): Promise<void> }> {
  const server = createServer(async (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') {
      response.writeHead(404).end();
      return;
    }
    const registry = await read();
    const text = await registry.metrics();
    response.writeHead(200, { 'content-type': registry.contentType }).end(text);
  });
  await listenAt(server, address, 'metrics.listen');

  return {
    async stop(): Promise<void> {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
