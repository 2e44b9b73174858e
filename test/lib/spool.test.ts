import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Spool } from '../../src/lib/spool.ts';
import { scratchFolder } from '../support/cleanup.ts';

test('gives back what was written, in any order and more than once, and leaves no file', async () => {
  const folder = scratchFolder();
  const content = randomBytes(700_000);
  const spool = await Spool.open(folder);
  await spool.write(content.subarray(300_000, 600_000), 300_000);
  await spool.write(content.subarray(600_000));
  await spool.write(content.subarray(0, 300_000), 0);
  for (let round = 0; round < 2; round++)
    expect(content.equals(Buffer.concat(await spool.stream().toArray()))).toBe(true);
  expect(readdirSync(`${folder}/spool`)).toEqual([]);
  await spool.close();
});

test.each([
  [{ maxBytes: 1000 }, 413],
  [{ reserveBytes: Number.MAX_SAFE_INTEGER }, 507],
])('with %j, a large file is refused with %i', async (limits, status) => {
  const spool = await Spool.open(scratchFolder(), limits);
  await spool.write(Buffer.alloc(1000));
  await expect(spool.write(Buffer.alloc(16 * 1024 * 1024))).rejects.toMatchObject({ status });
  expect(spool.size).toBe(1000);
  await spool.close();
});
