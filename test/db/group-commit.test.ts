import { expect, test } from 'vitest';
import { groupCommit } from '../../src/db/group-commit.ts';

function database() {
  const commits: string[][] = [];
  const commit = groupCommit<string[]>(async (work) => {
    const rows: string[] = [];
    await work(rows);
    commits.push(rows);
  });
  return { commits, commit };
}

async function saveFirst(rows: string[], items: string[]) {
  if (items.includes('bad')) throw new Error('refused');
  rows.push(...items);
}

async function saveSecond(rows: string[], items: string[]) {
  rows.push(...items);
}

test('concurrent items share one commit, in a fixed order of kinds, and none is confirmed before it', async () => {
  const { commits, commit } = database();
  const saving = [commit(saveSecond, 'c'), commit(saveFirst, 'a'), commit(saveFirst, 'b')];
  expect(await Promise.all(saving.map((saved) => saved.then(() => commits.length)))).toEqual([1, 1, 1]);
  expect(commits).toEqual([['a', 'b', 'c']]);
});

test('an item that cannot be stored fails alone', async () => {
  const { commits, commit } = database();
  const results = await Promise.allSettled([commit(saveFirst, 'a'), commit(saveFirst, 'bad'), commit(saveSecond, 'c')]);
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(commits.flat().sort()).toEqual(['a', 'c']);
});
