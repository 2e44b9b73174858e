import { compare, runWrk, SMALL_GET } from '../load.ts';
import { FOLDER, openShare, startBenchStore, startSidecarBefore } from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, atMost, type Scenario } from '../scenario.ts';
import { ratioOf } from '../stats.ts';

/** The CPU time is that of the primary and both workers together. */
export const workers: Scenario = async (options) => {
  const store = await startBenchStore();
  const rivals = await startRivals(store, FOLDER, ['Caddy']);
  const { endpoint } = await openShare(await startSidecarBefore(store, { workers: 2 }));
  // Each worker compiles its own code, so two need twice the usual warming up.
  await runWrk(endpoint, SMALL_GET, 4);
  const { samples, figures } = await compare({ 'two workers': endpoint, ...rivals }, SMALL_GET, options);
  const checks = [
    atLeast(ratioOf(samples['two workers'], samples.Caddy, 'rate'), 1, 'Caddy'),
    atMost(ratioOf(samples['two workers'], samples.Caddy, 'cpuMicros'), 0.85, "Caddy's CPU"),
  ];
  return [{ work: '4 KiB GET with a bearer token, 32 connections, `workers: 2`', figures, checks }];
};
