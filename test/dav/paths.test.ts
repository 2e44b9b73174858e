import { posix } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { joinPaths, MAX_PATH_LENGTH, pathFromText, pathFromUrl, pathToText, pathToUrl } from '../../src/dav/path.ts';
import { pathInShare } from '../../src/dav/request.ts';
import { SidecarError } from '../../src/lib/errors.ts';

const SEEDED = { seed: 20260101, numRuns: 3000 };
const ROOT = pathFromText('/dav/alice/proj');
const TRICKS = [
  '/',
  '/',
  '.',
  '..',
  '%2e',
  '%2E',
  '%2f',
  '%5c',
  '\\',
  '%25',
  '%252e',
  '%00',
  '%c0%ae',
  ';',
  '?',
  '#',
  '%',
];
const tricky = fc
  .array(
    fc.oneof(
      { weight: 4, arbitrary: fc.constantFrom(...TRICKS, 'a', 'proj') },
      fc.string({ unit: 'binary', maxLength: 2 }),
    ),
  )
  .map((pieces) => pieces.join(''));

/** Undefined for a refusal, which must be a 4xx. */
function attempt(read) {
  try {
    return read();
  } catch (error) {
    if (error instanceof SidecarError && error.status >= 400 && error.status < 500) return undefined;
    throw error;
  }
}

/** Where a store ends up that decodes, takes backslashes for separators, and resolves dots. */
function resolvedByStore(path) {
  const { pathname } = new URL(`${pathToUrl(joinPaths(ROOT, path))}/`, 'http://store');
  return posix.normalize(decodeURIComponent(pathname).replaceAll('\\', '/'));
}

test.each([
  '..',
  'a/../b',
  '%2e%2e',
  '.%2E',
  'a%2fb',
  '..%2f',
  'a%5cb',
  'a\\b',
  'a%00',
  'a%0d%0ab',
  '%c0%ae',
  '%',
  '%ef%bf%bf',
])('refuses %s', (path) => expect(() => pathFromUrl(`/${path}`)).toThrow(expect.objectContaining({ status: 400 })));

test('decodes once, and drops empty and dot segments', () => {
  expect(pathFromUrl('//a/./%252e%252e/b+c%20d/')).toEqual(['a', '%2e%2e', 'b+c d']);
  expect(pathToUrl(pathFromText('..;/b+c'))).toBe('/..%3B/b%2Bc');
  expect(() => pathFromText('a'.repeat(MAX_PATH_LENGTH))).toThrow(expect.objectContaining({ status: 414 }));
});

test.each([pathFromUrl, pathFromText])('no path that %o accepts leaves the root', (read) => {
  let accepted = 0;
  fc.assert(
    fc.property(tricky, (text) => {
      const path = attempt(() => read(text));
      if (!path) return;
      accepted++;
      expect(resolvedByStore(path).startsWith('/dav/alice/proj/')).toBe(true);
      expect([pathFromUrl(pathToUrl(path)), pathFromText(pathToText(path))]).toEqual([path, path]);
    }),
    SEEDED,
  );
  expect(accepted).toBeGreaterThan(300);
});

test('no Destination that is accepted leaves the share or names another host', () => {
  const start = fc.constantFrom(
    '',
    'https://us.test',
    'http://US.test:80',
    'https://them.test',
    'https://us.test@them.test',
  );
  const door = fc.constantFrom('/ocm/dav/key/', '/ocm/dav/key', '/ocm/dav/');
  let accepted = 0;
  fc.assert(
    fc.property(start, door, tricky, (origin, prefix, rest) => {
      const path = attempt(() =>
        pathInShare(origin + prefix + rest, { headers: {} }, 'us.test', pathFromText('/ocm/dav/key')),
      );
      if (!path) return;
      accepted++;
      expect(origin + prefix).toMatch(/^(https?:\/\/us\.test(:80)?)?\/ocm\/dav\/key/i);
      expect(resolvedByStore(path).startsWith('/dav/alice/proj/')).toBe(true);
    }),
    SEEDED,
  );
  expect(accepted).toBeGreaterThan(100);
});
