import { join } from 'node:path';
import { randomSecret } from '../../src/crypto/secret.ts';
import { startPostgres } from '../../test/support/postgres.ts';
import { roundsFor, sampler } from '../load.ts';
import { FOLDER, openShare, startBenchStore, startSidecarBefore, writeDocuments } from '../rig.ts';
import type { Scenario } from '../scenario.ts';
import { interleave, ratioOf, spread } from '../stats.ts';
import { propfind } from './propfind.ts';

/** Listings are the work that is most bound by the sidecar's one thread. */
export const replicas: Scenario = async (options) => {
  const store = await startBenchStore();
  writeDocuments(join(store.directory, FOLDER, 'many'), 1000);
  const first = await startSidecarBefore(store, { database: await startPostgres(), masterKey: randomSecret(32) });
  const { publicUrl, database, masterKey } = first.input;
  const second = await startSidecarBefore(store, { publicUrl, database, masterKey });
  const { endpoint } = await openShare(first);
  const secondDoor = {
    url: endpoint.url.replace(first.url, second.url),
    headers: endpoint.headers,
    pid: second.process.pid,
  };

  const listing = (connections: number) => propfind('many/', 1, 1001, connections);
  const halves = [await sampler(endpoint, listing(4)), await sampler(secondDoor, listing(4))];
  const samples = await interleave<{ rate: number }>(roundsFor(options), {
    'one replica': await sampler(endpoint, listing(8)),
    async 'two replicas'() {
      const [one, other] = await Promise.all(halves.map((sample) => sample()));
      return { rate: one.rate + other.rate };
    },
  });
  const figures = Object.entries(samples).map(
    ([name, each]) =>
      `${name}: ${spread(
        each.map(({ rate }) => rate),
        'req/s',
      )}`,
  );
  const gain = ratioOf(samples['two replicas'], samples['one replica'], 'rate');
  return [
    {
      work: 'PROPFIND Depth 1 on 1,000 entries, 8 connections, on PostgreSQL',
      figures: [...figures, `${gain.toFixed(2)} ×`],
    },
  ];
};
