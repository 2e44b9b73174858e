import { setImmediate as nextIteration } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BYTES_PER_ITERATION, RESUMED_PER_ITERATION, ReadPacer } from '../../../../src/files/dav/http/read-pacer.ts';

test('readers past the limit go on in later iterations of the event loop, a few in each and in order', async () => {
  const pacer = new ReadPacer();
  const resumed = [];
  const readers = Array.from({ length: RESUMED_PER_ITERATION + 1 }, (_, index) => index);
  expect(pacer.mustWait(BYTES_PER_ITERATION - 1, () => resumed.push('never stopped'))).toBe(false);
  for (const reader of readers) expect(pacer.mustWait(1, () => resumed.push(reader))).toBe(true);
  await nextIteration();
  expect(resumed).toEqual(readers.slice(0, -1));
  await nextIteration();
  expect(resumed).toEqual(readers);
  expect(pacer.mustWait(1, () => {})).toBe(false);
});
