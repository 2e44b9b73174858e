import { randomBytes, randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { connectDatabase, databaseLocation } from '../../src/db/database.ts';
import { insertSent, rootKeyOf } from '../../src/db/sharing/sent.ts';
import { checkOnce, compare, SMALL_GET } from '../load.ts';
import { openShare, startBenchStore, startSidecarBefore } from '../rig.ts';
import { atLeast, atMost, type Scenario } from '../scenario.ts';
import { figure, interleave, median, milliseconds, ratioOf, spread } from '../stats.ts';

/** Copies the one real share, since making each through the API would take longer than the whole benchmark. */
async function fillDatabase(sidecar, count: number) {
  await sidecar.stop();
  const db = await connectDatabase(databaseLocation(sidecar.input), pino({ level: 'silent' }));
  await db.transaction(async ({ sql }) => {
    const share = await sql.selectFrom('sentShares').selectAll().executeTakeFirstOrThrow();
    for (let index = 1; index < count; index++) {
      const name = `folder-${index}`;
      const [key, secretHash] = [12, 32].map((bytes) => randomBytes(bytes).toString('hex'));
      const place = { name, path: `/${name}`, rootKey: rootKeyOf({ space: share.space, path: [name] }) };
      await insertSent(sql, { ...share, ...place, id: randomUUID(), key, secretHash });
    }
  });
  await db.close();
  await sidecar.start();
}

export const manyShares: Scenario = async (options) => {
  const counts = [100, options.quick ? 10_000 : 100_000];
  const store = await startBenchStore();
  const endpoints = {};
  const restarts = {};
  for (const count of counts) {
    const sidecar = await startSidecarBefore(store);
    const { endpoint } = await openShare(sidecar);
    await fillDatabase(sidecar, count);
    endpoints[`${figure(count)} shares`] = endpoint;
    restarts[`${figure(count)} shares`] = async () => {
      await sidecar.stop();
      return milliseconds(() => sidecar.start().then(() => checkOnce(endpoint, SMALL_GET)));
    };
  }
  const [few, many] = Object.keys(endpoints);
  const { samples, figures } = await compare(endpoints, SMALL_GET, options);
  const starts = await interleave<number>(options.quick ? 2 : 5, restarts);
  return [
    {
      work: `4 KiB GET with ${many} in the database`,
      figures,
      checks: [atLeast(ratioOf(samples[many], samples[few], 'rate'), 0.9, `the rate with ${few}`)],
    },
    {
      work: `From start to the first file served, with ${many}`,
      figures: Object.entries(starts).map(([name, times]) => `${name}: ${spread(times, 'ms')}`),
      checks: [atMost(median(starts[many]) / median(starts[few]), 1.1, `the time with ${few}`)],
    },
  ];
};
