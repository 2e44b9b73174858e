import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MAX_KEPT_ENTRIES, MAX_SEARCHED_ENTRIES, readListing } from '../../src/web/browser/listing.ts';
import { readExpiry } from '../../src/web/pages/share-fields.ts';
import { sourcesFor } from '../../src/web/policy.ts';
import { ownPage } from '../../src/web/urls.ts';
import { formatBytes, formatDuration, time } from '../../src/web/view/format.ts';
import { html } from '../../src/web/view/html.ts';

const SEEDED = { seed: 6, numRuns: 500 };
const textOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12 });

describe('templates', () => {
  test('no text adds a tag or leaves an attribute', () => {
    fc.assert(
      fc.property(textOf('<', '>', '"', "'", '&', 'script', ' ', '/', '\u202E', 'é'), (text) => {
        expect(String(html`<p title="${text}">${[text, [text]]}</p>`)).toMatch(
          /^<p title="[^<>"'\u202E]*">[^<>"'\u202E]*<\/p>$/,
        );
      }),
      SEEDED,
    );
  });

  test('templates nest, and an object cannot pass for one', () => {
    expect(String(html`<b>${html`<i>${'&lt;'}</i>`}${false}${undefined}${0}</b>`)).toBe('<b><i>&amp;lt;</i>0</b>');
    expect(String(html`${{ toString: () => '<b>' }}`)).toBe('&lt;b&gt;');
  });

  test('sizes, durations and impossible dates', () => {
    expect([0, 1023, 1536, 5 * 2 ** 30, 2 ** 60].map(formatBytes)).toEqual([
      '0 B',
      '1023 B',
      '1.5 KiB',
      '5.0 GiB',
      '1024 PiB',
    ]);
    expect([0.2, 150, 3599, 7500].map(formatDuration)).toEqual(['1\u00A0s', '3 min', '1 h 0 min', '2 h 5 min']);
    expect(String(time(Date.UTC(2030, 0, 2, 14, 2)))).toContain('>2030-01-02 14:02 UTC<');
    expect(String(time(9e18))).toBe('an unknown date');
  });
});

test('the page after a sign-in is always one of ours', () => {
  const pieces = textOf('/ocm/ui/', '/', '\\', '..', '%2e', '\t', '\n', '//example.org', '?', '#', '@', 'é', 'https:');
  fc.assert(
    fc.property(fc.constantFrom('', '/ocm/ui/'), pieces, (start, rest) => {
      expect(ownPage(start + rest)).toMatch(/^\/ocm\/ui\/[!-~]*$/);
      expect(new URL(ownPage(start + rest), 'https://own.example').href).toMatch(/^https:\/\/own\.example\/ocm\/ui\//);
    }),
    SEEDED,
  );
  expect(ownPage('/ocm/ui/accept-invite?token=a&providerDomain=b')).toBe(
    '/ocm/ui/accept-invite?token=a&providerDomain=b',
  );
});

test.each([
  ['https://app.example.org:8443/a;b?c', ['https://app.example.org:8443']],
  ['https://a;script-src/', []],
  ['https://*/', []],
  ['https://a,b/', []],
  ['javascript:alert(1)', []],
])('the policy source for %s', (url, sources) => {
  expect(sourcesFor(url)).toEqual(sources);
});

test('the last day ends at midnight where the user is', () => {
  expect(readExpiry({ expires: '2040-03-05', zone: '300' })).toBe(Date.parse('2040-03-05T23:59:59-05:00'));
  expect(readExpiry({ expires: '' })).toBeUndefined();
  for (const fields of [{ expires: '2040-02-31' }, { expires: 'soon' }, { expires: '2040-03-05', zone: '1e9' }]) {
    expect(() => readExpiry(fields)).toThrow('not a date');
  }
});

describe('a folder without end', () => {
  async function* endless(counter, name = (index) => `file ${index}`) {
    for (;;) yield { name: name(counter.read++), isFolder: false };
  }

  test('is cut short', async () => {
    const { entries, complete } = await readListing(endless({ read: 0 }), '', 'name');
    expect([entries.length, complete]).toEqual([MAX_KEPT_ENTRIES, false]);
  });

  test('is cut sooner when its names are long', async () => {
    const { entries } = await readListing(
      endless({ read: 0 }, () => 'n'.repeat(4000)),
      '',
      'size',
    );
    expect(entries).toHaveLength(1000);
  });

  test('is searched beyond what is listed, but not for ever', async () => {
    const counter = { read: 0 };
    const { entries } = await readListing(endless(counter), 'FILE 123456', 'name');
    expect([entries.map(({ name }) => name), counter.read]).toEqual([['file 123456'], MAX_SEARCHED_ENTRIES + 1]);
  });
});
