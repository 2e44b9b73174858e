import { join } from 'node:path';
import { checkDownload, download, upload } from '../curl.ts';
import {
  type Endpoint,
  FOLDER,
  openReceivedShare,
  openShare,
  serveAgain,
  startBenchStore,
  startSidecarBefore,
  withTls,
  writeLargeFile,
} from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, type Row, type Scenario, under } from '../scenario.ts';
import { figure, interleave, median, ratioOf, spread } from '../stats.ts';
import { createTls } from '../tls.ts';
import { peakMiB } from '../usage.ts';

async function storeWithLargeFile(mebibytes: number) {
  const store = await startBenchStore();
  const [original, stored] = ['large.bin', 'upload.bin'].map((name) => join(store.directory, FOLDER, name));
  writeLargeFile(original, mebibytes);
  return {
    store,
    size: mebibytes < 1024 ? `${mebibytes} MiB` : `${mebibytes / 1024} GiB`,
    check: (endpoint) => checkDownload(endpoint, 'large.bin', original),
    GET: (endpoint) => download(endpoint, 'large.bin', original),
    PUT: (endpoint) => upload(endpoint, 'upload.bin', original, stored),
  };
}

type LargeFile = Awaited<ReturnType<typeof storeWithLargeFile>>;

/** One transfer through each endpoint in turn. `ratioTo` compares the first endpoint's rate with another's. */
async function compareTransfers(
  file: LargeFile,
  method: 'GET' | 'PUT',
  endpoints: Record<string, Endpoint>,
  quick: boolean,
) {
  const named = Object.entries(endpoints);
  if (method === 'GET') for (const [, each] of named) await file.check(each);
  const contenders = Object.fromEntries(named.map(([name, each]) => [name, () => file[method](each)]));
  // The first transfer pays for the store's cold pages, whoever makes it.
  await interleave(1, contenders);
  const samples = await interleave(quick ? 2 : 7, contenders);
  const figures = Object.entries(samples).map(([name, each]) => {
    const [rates, cpu] = [each.map(({ rate }) => rate), each.map(({ cpuSeconds }) => cpuSeconds)];
    return `${name}: ${spread(rates, 'MB/s')}, ${figure(median(cpu))} s CPU`;
  });
  return { figures, ratioTo: (name: string) => ratioOf(samples[named[0][0]], samples[name], 'rate') };
}

export const bulk: Scenario = async ({ quick }) => {
  const file = await storeWithLargeFile(quick ? 256 : 1024);
  const rivals = await startRivals(file.store, FOLDER, ['http-proxy', 'Caddy', 'nginx', 'direct']);
  const { endpoint } = await openShare(await startSidecarBefore(file.store));
  const rows: Row[] = [];
  for (const method of ['GET', 'PUT'] as const) {
    const { figures, ratioTo } = await compareTransfers(file, method, { sidecar: endpoint, ...rivals }, quick);
    const checks = [atLeast(ratioTo('http-proxy'), 2, 'http-proxy'), atLeast(ratioTo('nginx'), 0.7, 'nginx')];
    rows.push({ work: `${file.size} ${method}`, figures, checks });
  }
  return rows;
};

export const bulkTls: Scenario = async ({ quick }) => {
  const file = await storeWithLargeFile(quick ? 256 : 1024);
  const tls = createTls();
  const store = await serveAgain(file.store, tls);
  const rivals = await startRivals(store, FOLDER, ['http-proxy', 'nginx'], tls);
  const { endpoint } = await openShare(await startSidecarBefore(store, await withTls(tls)));
  const { figures, ratioTo } = await compareTransfers(file, 'GET', { sidecar: endpoint, ...rivals }, quick);
  const checks = [atLeast(ratioTo('http-proxy'), 1.25, 'http-proxy'), atLeast(ratioTo('nginx'), 0.9, 'nginx')];
  return [{ work: `${file.size} GET, TLS on both sides`, figures, checks }];
};

export const twoSidecars: Scenario = async ({ quick }) => {
  const file = await storeWithLargeFile(quick ? 256 : 1024);
  const { endpoint, sender, receiver } = await openReceivedShare(file.store);
  const { nginx: inner } = await startRivals(file.store, FOLDER, ['nginx']);
  const { nginx } = await startRivals({ ...file.store, port: Number(new URL(inner.url).port) }, FOLDER, ['nginx']);
  const rows: Row[] = [];
  for (const method of ['GET', 'PUT'] as const) {
    const { figures, ratioTo } = await compareTransfers(file, method, { sidecars: endpoint, nginx }, quick);
    const [sending, receiving] = [sender, receiver].map(({ process }) => peakMiB(process.pid));
    rows.push({
      work: `${file.size} ${method} through two proxies in a row`,
      figures: [...figures, `peak memory: sender ${figure(sending)} MiB, receiver ${figure(receiving)} MiB`],
      checks: [atLeast(ratioTo('nginx'), 0.8, 'nginx'), under(Math.max(sending, receiving), 200, 'MiB')],
    });
  }
  return rows;
};
