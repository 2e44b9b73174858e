import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatAddress, parseAddress, readAddress, readServer } from '../../src/ocm/address.ts';
import { readHostPattern } from '../../src/ocm/host-pattern.ts';

const SEEDED = { seed: 20_260_301, numRuns: 500 };

test.each([
  ['bob@cloud.example.org', { id: 'bob', host: 'cloud.example.org' }],
  ['Bob@Cloud.Example.ORG:8443', { id: 'Bob', host: 'cloud.example.org:8443' }],
  ['bob@cloud.example.org:443', { id: 'bob', host: 'cloud.example.org' }],
  ['bob@cloud.example.org.', { id: 'bob', host: 'cloud.example.org' }],
  ['bob@bücher.example', { id: 'bob', host: 'xn--bcher-kva.example' }],
  ['bob@[2001:DB8:0::1]:8443', { id: 'bob', host: '[2001:db8::1]:8443' }],
  ['bob@0x7f.1', { id: 'bob', host: '127.0.0.1' }],
  ['YWxhbg==@a.example', { id: 'YWxhbg==', host: 'a.example' }],
  ['u1@https://idp.example.org:10200@a.example', { id: 'u1@https://idp.example.org:10200', host: 'a.example' }],
  ['Ann Lee@https://a.example/', { id: 'Ann Lee', host: 'a.example' }],
  ['ann@https://a.example/nc/', { id: 'ann', host: 'a.example', base: 'https://a.example/nc' }],
  ['ann@a.example/nc/index.php', { id: 'ann', host: 'a.example', base: 'https://a.example/nc' }],
  ['ann@http://a.example:8080/', { id: 'ann', host: 'a.example:8080', base: 'http://a.example:8080' }],
])('reads %s', (text, address) => {
  expect(readAddress(text)).toEqual(address);
});

test.each([
  '',
  'bob',
  '@a.example',
  'bob@',
  'bob@a.example:',
  'bob@a.example:0',
  'bob@a.example:70000',
  'bob@a example',
  'bob@a..example',
  'bob@-oProxyCommand',
  'bob@2001:db8::1',
  'bob@ftp://a.example',
  'bob@a.example?x',
  'bob@a.example#x',
  'bob@a.example\\b.example',
  'bob@a%2eexample',
  'bo\nb@a.example',
  `${'b'.repeat(1024)}@a.example`,
])('refuses %j, and names the field', (text) => {
  expect(() => parseAddress(text, 'shareWith')).toThrow(
    expect.objectContaining({ status: 400, details: expect.objectContaining({ field: 'shareWith' }) }),
  );
});

test('any identifier comes back byte for byte, and the host in lower case', () => {
  const id = fc.string({ unit: 'grapheme', minLength: 1 }).chain((text) => fc.constantFrom(text, `${text}@https://x`));
  const port = fc.integer({ min: 444, max: 65_535 });
  fc.assert(
    fc.property(id, fc.domain(), port, (id, domain, port) => {
      fc.pre(!/\p{Cc}/u.test(id) && !domain.includes('xn--'));
      expect(readAddress(`${id}@${domain.toUpperCase()}:${port}`)).toEqual({ id, host: `${domain}:${port}` });
    }),
    SEEDED,
  );
});

test('whatever is accepted is stable, and names the host that a URL would reach', () => {
  const pieces = [
    '@',
    ':',
    '/',
    '.',
    '[',
    ']',
    '::1',
    'a',
    'B',
    '1',
    '443',
    'http://',
    '#',
    '?',
    '%2e',
    '\\',
    'é',
    '。',
    '..',
    ' ',
  ];
  const rubbish = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => `u@${parts.join('')}`);
  let accepted = 0;
  fc.assert(
    fc.property(rubbish, (text) => {
      const address = readAddress(text);
      if (!address) return;
      accepted++;
      expect(readAddress(formatAddress(address))).toEqual({ id: address.id, host: address.host });
      expect(new URL(`https://${address.host}/`).host).toBe(address.host);
      if (address.base) expect(readServer(address.base)?.host).toBe(address.host);
    }),
    { ...SEEDED, numRuns: 5000 },
  );
  expect(accepted).toBeGreaterThan(100);
});

test.each([
  ['a.example', ['a.example', 'a.example:8443'], ['ba.example', 'x.a.example', 'a.example.org']],
  ['A.Example:8443', ['a.example:8443'], ['a.example', 'a.example:844']],
  ['a.example:443', ['a.example'], ['a.example:8443']],
  ['*.example.org', ['a.example.org', 'a.b.example.org:1'], ['example.org', 'badexample.org']],
  ['[::1]:*', ['[::1]', '[::1]:80'], ['[::2]']],
  ['bücher.example', ['xn--bcher-kva.example'], []],
  ['*', ['a.example'], []],
])('the pattern %s', (pattern, matching, others) => {
  expect([...matching, ...others].filter(readHostPattern(pattern))).toEqual(matching);
});

test.each(['', 'https://a.example', 'a.example/nc', 'a*.example', 'bob@a.example', 'a.example:1:2'])(
  '%j is no pattern',
  (text) => {
    expect(readHostPattern(text)).toBeUndefined();
  },
);
