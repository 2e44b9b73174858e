import { expect, it } from 'vitest';
import { FAULTS, startFaultRun } from '../support/fault-run.ts';

it('loses nothing and opens no revoked share through each fault, and recovers by itself', async () => {
  const run = await startFaultRun(150);
  // The database stays frozen for longer than the heartbeat waits.
  for (const fault of FAULTS) await run.inflict(fault, fault === 'frozen database' ? 6000 : 1500);
  const { problems, writes, shares, revocations } = await run.finish();
  expect(problems).toEqual([]);
  expect(Math.min(writes, shares, revocations)).toBeGreaterThan(1);
});
