import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { UncachedFile } from '../../src/lib/uncached-file.ts';
import { scratchFolder } from '../support/cleanup.ts';

const MIB = 1024 * 1024;
const content = randomBytes(3 * MIB + 5);

test.each([
  [0, 65_536],
  [0, 2 * MIB + 1],
  [1, MIB],
  [MIB - 1, 70_001],
  [MIB, 4096],
  [content.length - 1, 1],
])('a file that is cut back to %i bytes and appended to in chunks of %i is whole', async (start, chunkBytes) => {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, Buffer.concat([content.subarray(0, start), Buffer.alloc(4 * MIB)]));
  const file = await UncachedFile.open(path, start);
  for (let at = start; at < content.length; at += chunkBytes) {
    const chunk = Buffer.from(content.subarray(at, at + chunkBytes));
    await file.append(chunk);
    chunk.fill(0);
  }
  await file.sync();
  await file.close();
  expect(readFileSync(path).equals(content)).toBe(true);
});

test('without a sync, the file is the start of what was appended', async () => {
  const path = join(scratchFolder(), 'file');
  const file = await UncachedFile.open(path, 0);
  await file.append(content);
  await file.close();
  expect(readFileSync(path).equals(content.subarray(0, 3 * MIB))).toBe(true);
});
