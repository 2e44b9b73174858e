import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { UsageError } from '../../src/cli/usage-error.ts';
import { formatTime, parsePast, parseWhen } from '../../src/cli/when.ts';

beforeAll(() => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  vi.useFakeTimers({ toFake: ['Date'], now: Date.parse('2030-01-10T12:00:00Z') });
});
afterAll(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

test.each([
  ['3s', '2030-01-10T12:00:03'],
  ['90m', '2030-01-10T13:30:00'],
  ['1.5h', '2030-01-10T13:30:00'],
  ['1d12h', '2030-01-12T00:00:00'],
  ['+7d', '2030-01-17T12:00:00'],
  [' In 2  Weeks ', '2030-01-24T12:00:00'],
  ['1 month', '2030-02-09T12:00:00'],
  ['tomorrow', '2030-01-11T22:59:59'],
  ['2030-07-01', '2030-07-01T21:59:59'],
  ['2030-07-01 17:00', '2030-07-01T15:00:00'],
  ['2030-07-01T17:00:05.000Z', '2030-07-01T17:00:05'],
  ['2030-07-01T17:00:00-05:00', '2030-07-01T22:00:00'],
  ['2030-07-01T17:00+0530', '2030-07-01T11:30:00'],
  ['1900000000', '2030-03-17T17:46:40'],
])('%j is %s UTC', (typed, time) => expect(parseWhen(typed)).toBe(`${time}.000Z`));

test('"never" is no time', () => expect(parseWhen('Never')).toBeNull());

test.each([
  ...[
    '',
    '7',
    'soon',
    '7 bananas',
    '-1d',
    '01/02/2031',
    '2031-02-30',
    '2031-13-01',
    '2031-01-01T25:00',
    '99999999y',
  ].map((typed) => [typed, /not a time/]),
  ['2029-12-31', /not in the future/],
  ['0d', /not in the future/],
  ['3M', /minutes or months/],
])('%j is refused', (typed, message) => {
  expect(() => parseWhen(typed)).toThrow(UsageError);
  expect(() => parseWhen(typed)).toThrow(message);
});

test('a time that was shown can be typed back', () => {
  expect(parseWhen(formatTime('2030-07-01T15:00:00.000Z'))).toBe('2030-07-01T15:00:00.000Z');
});

test.each([
  ['2h', '2030-01-10T10:00:00'],
  ['3 days ago', '2030-01-07T12:00:00'],
  ['2030-01-10', '2030-01-09T23:00:00'],
  ['2030-01-10T11:59:59Z', '2030-01-10T11:59:59'],
])('in the past, %j is %s UTC', (typed, time) => expect(parsePast(typed)).toBe(`${time}.000Z`));

test.each(['2030-01-11', 'tomorrow', '5M', '2029-02-30', '10', ''])('%j is no time in the past', (typed) =>
  expect(() => parsePast(typed)).toThrow(UsageError),
);
