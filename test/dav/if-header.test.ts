import { validateHeaderValue } from 'node:http';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failedCondition } from '../../src/dav/conditions.ts';
import { MAX_IF_CONDITIONS, parseIf, writeIf } from '../../src/dav/if-header.ts';

test('reads tagged lists, Not, and ETags that hold brackets', () => {
  expect(parseIf('</a> (<urn:x> [W/"a]b"]) (not<DAV:no-lock>) <http://h/b>(["e"])')).toEqual([
    {
      resource: '/a',
      conditions: [
        { not: false, kind: 'token', value: 'urn:x' },
        { not: false, kind: 'etag', value: 'W/"a]b"' },
      ],
    },
    { resource: '/a', conditions: [{ not: true, kind: 'token', value: 'DAV:no-lock' }] },
    { resource: 'http://h/b', conditions: [{ not: false, kind: 'etag', value: '"e"' }] },
  ]);
});

test('reads the bare token that oCIS sends', () => {
  expect(writeIf(parseIf('(opaquelocktoken:1-2)'))).toBe('(<opaquelocktoken:1-2>)');
});

test.each([
  ...['', '()', '(<a>', '<a>', '</a> </b> (<t>)', '(<t>) </a> (<t>)', '((<t>))', '(Not )', '(<t>) x', '(["a\r\nb"])'],
  '(<t>)'.repeat(MAX_IF_CONDITIONS + 1),
])('refuses %j', (header) => {
  expect(() => parseIf(header)).toThrow(expect.objectContaining({ status: 400, code: 'bad_if' }));
});

test('any text is refused with 400, or written again as a header that means the same', () => {
  const pieces = fc.constantFrom(
    '(',
    ')',
    '(<t>)',
    '<',
    '>',
    '[',
    ']',
    '"',
    'Not ',
    ' ',
    '</a>',
    '<t>',
    '["e"]',
    'W/',
    'x',
    '\n',
  );
  const noise = fc.array(fc.oneof({ weight: 9, arbitrary: pieces }, fc.string({ unit: 'binary', maxLength: 2 })), {
    maxLength: 6,
  });
  let accepted = 0;
  fc.assert(
    fc.property(fc.constantFrom('', '</a> '), noise, (tag, parts) => {
      let lists = [];
      try {
        lists = parseIf(`${tag}(${parts.join('')})`);
      } catch (error) {
        expect(error.status).toBe(400);
        return;
      }
      accepted++;
      validateHeaderValue('if', writeIf(lists));
      expect(parseIf(writeIf(lists))).toEqual(lists);
    }),
    { seed: 20260102, numRuns: 5000 },
  );
  expect(accepted).toBeGreaterThan(200);
});

test.each([
  [{ 'if-match': '"x", "a"' }, undefined],
  [{ 'if-match': 'W/"a"' }, 'If-Match'],
  [{ 'if-none-match': 'W/"a"' }, 'If-None-Match'],
  [{ 'if-unmodified-since': new Date(4000).toUTCString() }, 'If-Unmodified-Since'],
  [{ 'if-unmodified-since': new Date(5000).toUTCString() }, undefined],
  [{ 'if-match': '*', 'if-unmodified-since': new Date(0).toUTCString() }, undefined],
])('%j fails on %s', (headers, failed) => {
  expect(failedCondition(headers, { etag: '"a"', modified: 5000 })).toBe(failed);
});
