import { basic } from '../../test/support/site.ts';
import { compare, SMALL_GET } from '../load.ts';
import { FOLDER, openReceivedShare, openShare, startBenchStore, startSidecarBefore } from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, atMost, type Scenario } from '../scenario.ts';
import { ratioOf } from '../stats.ts';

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

export const received: Scenario = async (options) => {
  const { endpoint } = await openReceivedShare(await startBenchStore());
  const { figures } = await compare({ 'the receiving sidecar': endpoint }, SMALL_GET, options);
  return [{ work: '4 KiB GET of `/ocm/received/`, through two sidecars', figures }];
};
