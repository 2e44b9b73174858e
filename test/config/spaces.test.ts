import { expect, test } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';

function problems(home: string, ...paths: string[]) {
  const spaces = Object.fromEntries(paths.map((path, index) => [`s${index}`, { path, members: ['bob', '@lab'] }]));
  const input = {
    publicUrl: 'https://files.example.org',
    store: { directory: '.', home },
    users: { alice: {} },
    spaces,
  };
  return configSchema.safeParse(input).error?.issues.map(({ path, message }) => `${path.join('.')} ${message}`) ?? [];
}

test.each([
  ['/{user}', ['/projects/a', '/projects/ab']],
  ['/home/{user}', ['/projects', '/homes']],
  ['/home/{user}/files', ['/home/lab/data']],
  ['/u-{user}', ['/alice']],
  ['/common', ['/projects']],
])('homes at %s leave room for spaces at %s', (home, paths) => {
  expect(problems(home, ...paths)).toEqual([]);
});

test.each([
  ['/{user}', '/', 'the homes'],
  ['/{user}', '/alice/project', 'the home of alice'],
  ['/{user}', '/Bob', 'the home of bob'],
  ['/home/{user}', '/home', 'the homes'],
  ['/home/{user}', '/home/anyone/project', 'the home of anyone'],
  ['/home/{user}/files', '/home/anyone', 'the home of anyone'],
  ['/', '/projects', 'the homes'],
])('with homes at %s, a space at %s overlaps %s', (home, path, what) => {
  expect(problems(home, path)).toEqual([`spaces.s0.path overlaps ${what}.`]);
});

test('a space may not lie in another, in any spelling', () => {
  expect(problems('/{user}', '/projects/a/b', '/Projects/a/')).toEqual(['spaces.s1.path overlaps the space s0.']);
});
