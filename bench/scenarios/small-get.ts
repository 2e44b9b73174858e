import { basic } from '../../test/support/site.ts';
import { compare, SMALL_GET } from '../load.ts';
import { FOLDER, openShare, receiveFrom, serveAgain, startBenchStore, startSidecarBefore, withTls } from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, atMost, type Row, type Scenario } from '../scenario.ts';
import { ratioOf } from '../stats.ts';
import { createTls } from '../tls.ts';

export const smallGet: Scenario = async (options) => {
  const store = await startBenchStore();
  const rivals = await startRivals(store, FOLDER, ['http-proxy', 'Caddy', 'nginx', 'direct']);
  const { endpoint } = await openShare(await startSidecarBefore(store));
  const { samples, figures } = await compare({ sidecar: endpoint, ...rivals }, SMALL_GET, options);
  const checks = [
    atLeast(ratioOf(samples.sidecar, samples['http-proxy'], 'rate'), 1.25, 'http-proxy'),
    atLeast(ratioOf(samples.sidecar, samples.Caddy, 'rate'), 1, 'Caddy'),
    atMost(ratioOf(samples.sidecar, samples['http-proxy'], 'p99'), 1, "http-proxy's p99"),
  ];
  return [{ work: '4 KiB GET with a bearer token, 32 connections', figures, checks }];
};

export const passThrough: Scenario = async (options) => {
  const store = await startBenchStore();
  const rivals = await startRivals(store, FOLDER, ['http-proxy']);
  const sidecar = await startSidecarBefore(store);
  const endpoint = {
    url: `${sidecar.url}/dav/${FOLDER}`,
    headers: { authorization: basic('alice') },
    pid: sidecar.process.pid,
  };
  const { samples, figures } = await compare({ sidecar: endpoint, ...rivals }, SMALL_GET, options);
  const checks = [atLeast(ratioOf(samples.sidecar, samples['http-proxy'], 'rate'), 0.9, 'http-proxy')];
  return [{ work: 'Pass-through, 4 KiB GET', figures, checks }];
};

export const smallGetTls: Scenario = async (options) => {
  const tls = createTls();
  const store = await serveAgain(await startBenchStore(), tls);
  const rivals = await startRivals(store, FOLDER, ['http-proxy', 'nginx'], tls);
  const { endpoint } = await openShare(await startSidecarBefore(store, await withTls(tls)));
  const { samples, figures } = await compare({ sidecar: endpoint, ...rivals }, SMALL_GET, options);
  const checks = [atLeast(ratioOf(samples.sidecar, samples['http-proxy'], 'rate'), 1.25, 'http-proxy')];
  return [{ work: '4 KiB GET, TLS on both sides', figures, checks }];
};

export const received: Scenario = async (options) => {
  const store = await startBenchStore();
  const rows: Row[] = [];
  for (const tls of [undefined, createTls()]) {
    const files = await serveAgain(store, tls);
    const rivals = await startRivals(files, FOLDER, ['http-proxy'], tls);
    const endpoint = await receiveFrom(files, await startSidecarBefore(store, tls && (await withTls(tls))));
    const { samples, figures } = await compare({ sidecar: endpoint, ...rivals }, SMALL_GET, options);
    const checks = [atLeast(ratioOf(samples.sidecar, samples['http-proxy'], 'rate'), 1, 'http-proxy')];
    rows.push({
      work: `4 KiB GET of a received share, our hop alone${tls ? ', TLS on both sides' : ''}`,
      figures,
      checks,
    });
  }
  return rows;
};
