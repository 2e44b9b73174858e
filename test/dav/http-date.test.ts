import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseHttpDate, writeHttpDate } from '../../src/dav/http-date.ts';

test('dates are written and read as Date does it', () => {
  fc.assert(
    fc.property(fc.integer({ min: -3e12, max: 3e14 }), fc.nat(200_000_000), (first, later) => {
      for (const time of [first, first + later]) {
        const text = new Date(time).toUTCString();
        expect([writeHttpDate(time), parseHttpDate(text)]).toEqual([text, Date.parse(text)]);
      }
    }),
    { seed: 20260106, numRuns: 500 },
  );
});

test.each([
  ['Sunday, 06-Nov-94 08:49:37 GMT', 784_111_777_000],
  ['1994-11-06T08:49:37Z', 784_111_777_000],
  ['Sun, 06 Nov 1994 25:49:37 GMT', undefined],
  ['Sun, 66 Nov 1994 08:49:37 GMT', undefined],
  ['', undefined],
])('%j is read as %s', (text, time) => {
  expect(parseHttpDate(text)).toBe(time);
});
