import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { localFileSystem } from '../../../src/embedded/file-system.ts';
import { removeDuplicates } from '../../../src/files/safe-writes/duplicates.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { writeFiles } from '../../support/site.ts';

const KEPT = { 'kept/a': 'whole', 'kept/sub/b': 'whole' };

test.each([
  ['whole and partial copies go', { 'spare/a': 'whole', 'spare/sub/b': 'wh' }, []],
  ['only whole copies go from a source', { 'spare/a': 'wh', 'spare/sub/b': 'whole' }, ['spare', 'spare/a'], false],
  ['an empty file goes', { 'spare/a': '' }, []],
  ['other content of the same size stays', { 'spare/a': 'other', 'spare/sub/b': 'whole' }, ['spare', 'spare/a']],
  ['a file that has grown stays', { 'spare/a': 'whole and more' }, ['spare', 'spare/a']],
  ['what the other side lacks stays', { 'spare/c': '', 'spare/d/': '' }, ['spare', 'spare/c', 'spare/d']],
  ['a file in place of a folder stays', { spare: '' }, ['spare']],
])('%s', async (_, spare, left, mayBePartial = true) => {
  const folder = scratchFolder();
  writeFiles(folder, { ...KEPT, ...spare });
  const isGone = await removeDuplicates(localFileSystem(folder), pathFromText('spare'), pathFromText('kept'), {
    mayBePartial,
  });
  const found = readdirSync(folder, { recursive: true }).sort();
  expect([isGone, found]).toEqual([left.length === 0, ['kept', 'kept/a', 'kept/sub', 'kept/sub/b', ...left]]);
});
