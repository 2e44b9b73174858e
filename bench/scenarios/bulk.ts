import { join } from 'node:path';
import { checkDownload, download, upload } from '../curl.ts';
import { FOLDER, openReceivedShare, openShare, startBenchStore, startSidecarBefore, writeLargeFile } from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, type Row, type Scenario, under } from '../scenario.ts';
import { figure, interleave, median, ratioOf, spread } from '../stats.ts';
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

export const bulk: Scenario = async ({ quick }) => {
  const file = await storeWithLargeFile(quick ? 256 : 1024);
  const rivals = await startRivals(file.store, FOLDER, ['http-proxy', 'Caddy', 'nginx', 'direct']);
  const { endpoint } = await openShare(await startSidecarBefore(file.store));
  const endpoints = Object.entries({ sidecar: endpoint, ...rivals });
  for (const [, each] of endpoints) await file.check(each);

  const rows: Row[] = [];
  for (const method of ['GET', 'PUT'] as const) {
    const contenders = Object.fromEntries(endpoints.map(([name, each]) => [name, () => file[method](each)]));
    // The first transfer pays for the store's cold pages, whoever makes it.
    await interleave(1, contenders);
    const samples = await interleave(quick ? 2 : 7, contenders);
    const figures = Object.entries(samples).map(([name, each]) => {
      const [rates, cpu] = [each.map(({ rate }) => rate), each.map(({ cpuSeconds }) => cpuSeconds)];
      return `${name}: ${spread(rates, 'MB/s')}, ${figure(median(cpu))} s CPU`;
    });
    const checks = [
      atLeast(ratioOf(samples.sidecar, samples['http-proxy'], 'rate'), 2, 'http-proxy'),
      atLeast(ratioOf(samples.sidecar, samples.nginx, 'rate'), 0.7, 'nginx'),
    ];
    rows.push({ work: `${file.size} ${method}`, figures, checks });
  }
  return rows;
};

export const twoSidecars: Scenario = async ({ quick }) => {
  const file = await storeWithLargeFile(quick ? 256 : 2048);
  const { endpoint, sender, receiver } = await openReceivedShare(file.store);
  await file.check(endpoint);
  const [down, up] = [await file.GET(endpoint), await file.PUT(endpoint)];
  const [sending, receiving] = [sender, receiver].map(({ process }) => peakMiB(process.pid));
  const figures = [
    `GET: ${figure(down.rate)} MB/s`,
    `PUT: ${figure(up.rate)} MB/s`,
    `peak memory: sender ${figure(sending)} MiB, receiver ${figure(receiving)} MiB`,
  ];
  const checks = [under(Math.max(sending, receiving), 200, 'MiB')];
  return [{ work: `${file.size} each way through two sidecars`, figures, checks }];
};
