import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_HEAD_BYTES, MAX_HEADERS, ReplyReader } from '../../../../src/files/dav/http/reply-reader.ts';

/** Like a socket, it reads into one buffer over and over, and the connection closes unless the reply is done. */
function read(text: string, { method = 'GET', size = 65_536 } = {}) {
  const seen = { status: 0, headers: {}, body: '' };
  const reader = new ReplyReader(method, {
    onHead: (status, headers) => Object.assign(seen, { status, headers }),
    onBody: (part) => (seen.body += part.toString('latin1')),
  });
  const buffer = Buffer.alloc(size);
  for (let at = 0; at < text.length; at += size) {
    reader.write(buffer.subarray(0, buffer.write(text.slice(at, at + size), 'latin1')));
  }
  if (!reader.done) reader.close();
  return { ...seen, reusable: reader.reusable };
}

const reply = (headers: string[], body = '', line = 'HTTP/1.1 200 OK') => [line, ...headers, '', body].join('\r\n');
const CHUNKED = 'Transfer-Encoding: Chunked';

test('a body comes out whole, however it is framed and cut', () => {
  const part = fc.string({ unit: fc.constantFrom('\r\n', '0', '\r', 'HTTP/1.1 200 OK', '\xff', '\0'), minLength: 1 });
  fc.assert(
    fc.property(fc.array(part), fc.integer({ min: 1, max: 99 }), (parts, size) => {
      const body = parts.join('');
      const chunks = parts.map((each) => `${each.length.toString(16)};a=b\r\n${each}\r\n`).join('');
      for (const [text, reusable] of [
        [reply([`Content-Length: ${body.length}`], body), true],
        [reply([CHUNKED], `${chunks}0\r\n\r\n`), true],
        [reply([], reply([CHUNKED], `${chunks}0\r\nA: b\r\n\r\n`), 'HTTP/1.1 103 Early Hints'), true],
        [reply([], body), false],
      ]) {
        expect(read(text, { size })).toMatchObject({ status: 200, body, reusable });
      }
    }),
    { seed: 20260107, numRuns: 200 },
  );
});

test('headers have lower-case names, and a repeated one is a list', () => {
  const text = reply(['ETag:"a:b" ', 'Vary: a', 'vary: b', 'VARY:', 'Constructor: \xe4'], '', 'HTTP/1.1 304');
  expect(Object.entries(read(text).headers)).toEqual([
    ['etag', '"a:b"'],
    ['vary', ['a', 'b', '']],
    ['constructor', '\xe4'],
  ]);
});

test('one header can be repeated up to the limit on headers', () => {
  expect(read(reply(Array(MAX_HEADERS).fill('A: b'))).headers).toEqual({ a: Array(MAX_HEADERS).fill('b') });
});

test.each([
  ['bytes after its end', reply(['Content-Length: 1'], 'ab'), 'GET'],
  ['a wish to close', reply(['Content-Length: 0', 'Connection: Close']), 'GET'],
  ['HTTP/1.0', reply(['Content-Length: 0'], '', 'HTTP/1.0 200 OK'), 'GET'],
  ['a length, to a HEAD', reply(['Content-Length: 9']), 'HEAD'],
  ['a length, as a 304', reply(['Content-Length: 9'], '', 'HTTP/1.1 304 Not Modified'), 'GET'],
])('a connection is not used again after a reply with %s', (_, text, method) => {
  expect(read(text, { method }).reusable).toBe(false);
});

test.each(
  Object.entries({
    'two lengths': reply(['Content-Length: 1', 'Content-Length: 1'], 'a'),
    'a length and chunks': reply(['Content-Length: 5', CHUNKED], '0\r\n\r\n'),
    'a signed length': reply(['Content-Length: +1'], 'a'),
    'another coding': reply(['Transfer-Encoding: gzip, chunked'], '0\r\n\r\n'),
    'a space before a colon': reply(['Content-Length : 1'], 'a'),
    'a folded line': reply(['A: b', ' Content-Length: 1'], 'a'),
    'a bare line feed': reply(['A: b\nContent-Length: 1'], 'a'),
    'another protocol': reply([], '', 'SSH-2.0-x'),
    'a short body': reply(['Content-Length: 2'], 'a'),
    'no last chunk': reply([CHUNKED], '1\r\na\r\n'),
    'a chunk that overruns': reply([CHUNKED], '1\r\nab\r\n0\r\n\r\n'),
    'a bad chunk size': reply([CHUNKED], '0x1\r\na\r\n0\r\n\r\n'),
    'a long head': reply([`A: ${'a'.repeat(MAX_HEAD_BYTES)}`]),
    'too many headers': reply(Array(MAX_HEADERS + 1).fill('A:')),
    'endless interim replies': reply([], '', 'HTTP/1.1 100 Continue').repeat(MAX_HEAD_BYTES / 10) + reply([]),
    'endless trailers': reply([CHUNKED], `0\r\n${'A: b\r\n'.repeat(MAX_HEAD_BYTES)}\r\n`),
  }),
)('a reply is refused for %s', (_, text) => {
  expect(() => read(text)).toThrow(/its reply/);
});
