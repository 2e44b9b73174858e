import fc from 'fast-check';
import { SaxesParser } from 'saxes';
import { describe, expect, test, vi } from 'vitest';
import { entryOf } from '../../src/dav/entry.ts';
import { readListing } from '../../src/dav/listing.ts';
import { createMultistatusReader, createShortReader, MAX_RESPONSE_BYTES } from '../../src/dav/multistatus-reader.ts';
import { writeResponse } from '../../src/dav/multistatus-writer.ts';
import { isSafeSegment, pathFromText } from '../../src/dav/path.ts';
import { MAX_PROPERTIES, parsePropfind } from '../../src/dav/propfind.ts';
import { parseProppatch, writeProppatch } from '../../src/dav/proppatch.ts';
import { MAX_XML_DEPTH } from '../../src/dav/xml.ts';

const multistatus = (content) => `<d:multistatus xmlns:d="DAV:">${content}</d:multistatus>`;
const response = (href, properties = '<d:resourcetype/>') =>
  `<d:response><d:href>${href}</d:href><d:propstat><d:prop>${properties}</d:prop>` +
  '<d:status>HTTP/1.1 200 OK</d:status></d:propstat></d:response>';

function read(xml, chunkSize = 65_536) {
  const bytes = Buffer.from(xml);
  const reader = createMultistatusReader();
  const responses = [];
  for (let at = 0; at < bytes.length; at += chunkSize)
    responses.push(...reader.write(bytes.subarray(at, at + chunkSize)));
  reader.end();
  return responses;
}

async function names(xml, asked = '/dav/p') {
  const found = [];
  for await (const batch of readListing([Buffer.from(xml)], pathFromText(asked)))
    found.push(...batch.map(({ name }) => name));
  return found;
}

describe('a multistatus', () => {
  test('reads alike with two prefixes for one namespace, or a default one', () => {
    const apache = `<D:multistatus xmlns:D="DAV:"><D:response xmlns:lp1="DAV:"><D:href>/a</D:href><D:propstat><D:prop>
      <lp1:getetag>W/"e"</lp1:getetag><lp1:getcontentlength> 3 </lp1:getcontentlength></D:prop>
      <D:status>HTTP/1.1 200 OK</D:status></D:propstat><D:propstat><D:prop><D:resourcetype><D:collection/></D:resourcetype>
      </D:prop><D:status>HTTP/1.1 404 Not Found</D:status></D:propstat></D:response></D:multistatus>`;
    const plain = apache
      .replace(' xmlns:lp1="DAV:"', '')
      .replace('xmlns:D', 'xmlns')
      .replace(/\b(D|lp1):/g, '');
    for (const xml of [apache, plain]) {
      expect(entryOf(read(xml)[0], 'a.md')).toMatchObject({
        isFolder: false,
        size: 3,
        etag: '"e"',
      });
    }
  });

  test('survives a control character in a display name', () => {
    expect(read(multistatus(response('/a', '<d:displayname>a\u0001</d:displayname>')))).toHaveLength(1);
  });

  test.each(
    Object.entries({
      'a DTD': `<!DOCTYPE x [<!ENTITY a "b">]>${multistatus('')}`,
      'an entity': multistatus(response('&a;')),
      'another root': '<html/>',
      'a missing end': multistatus(response('/a')).slice(0, -5),
      'deep nesting': multistatus(response('/a', '<a>'.repeat(MAX_XML_DEPTH) + '</a>'.repeat(MAX_XML_DEPTH))),
      'an endless entry': multistatus(response('a'.repeat(2 * MAX_RESPONSE_BYTES))),
    }),
  )('is refused for %s', (_, xml) => {
    expect(() => read(xml)).toThrow(expect.objectContaining({ code: 'bad_multistatus' }));
  });

  test('comes back as it was written, however it is cut', () => {
    const text = fc.string({ unit: fc.constantFrom(...'<>&"\' \t\r\nä😀]x'), minLength: 1 });
    const property = fc.record({
      uri: fc.constantFrom('', 'DAV:', 'urn:a&"b'),
      local: fc.constantFrom('a', 'ü'),
      attributes: fc.tuple(fc.record({ uri: fc.constantFrom('', 'urn:c'), local: fc.constant('k'), value: text })),
      children: fc.tuple(text),
    });
    fc.assert(
      fc.property(fc.array(property), fc.integer({ min: 1, max: 40 }), (properties, chunkSize) => {
        const written = { href: '/a&b', propstats: [{ status: 200, properties }] };
        expect(read(multistatus(writeResponse(written)), chunkSize)).toEqual([written]);
      }),
      { seed: 20260103, numRuns: 300 },
    );
  });

  const usual = fc.constantFrom('/p/a', '/p/b', '7', ' 7 ', 'ä😀', 'a>7', 'HTTP/1.1 200 OK', 'response>');
  const odd = fc.constantFrom(
    ...['', ' /p/a ', '&#55;', '&amp;', '&', 'a\r\nb', ']]>', ']]', '<![CDATA[7]]>', '7<!-- -->', '<?a >7</?>', '<'],
    ...['<d:b>7</d:b>', '<u:b/>', '</d:href><d:href>/p/b', '</d:response><d:response>', 'a\x01', '\uFFFE', 'a\nb'],
  );
  const text = fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: odd, weight: 1 });
  const markup = fc.constantFrom(
    (href, a, b) => response(href, `<d:a>${a}</d:a><b xmlns="urn:b" k=">7">${b}</b>`),
    (href, a, b) => `\n${response(href, `<d:a>${a}</d:a>`).replace('<d:href>', `<d:c>${b}</d:c><d:href>`)}`,
    (href, a, b) => `${a}${response(href, `<d:a>${b}</d:a>`).replace('</d:response>', '</d:response >')}`,
    (href, a, b) => response(href, `<d:a k="(.*)[\\d]|$">${a}</d:a><d:b>.+<d:c>${b}</d:c></d:b>`),
    (href, a, b) => `<!--${response(href, `<d:a>${a}</d:a>`)}-->${response(b)}`,
    (href, a, b) => `<d:c>${response(href, `<d:a>${a}</d:a>`)}${response(b)}</d:c>`,
    (href, a, b) => `<d:response><d:href>${href}</d:href><d:href>${a}</d:href><d:status>${b}</d:status></d:response>`,
  );
  const run = fc.tuple(markup, fc.array(fc.tuple(text, text, text), { maxLength: 5 }));
  const outcome = (readIt) => {
    try {
      return readIt();
    } catch (error) {
      return error.code;
    }
  };

  // Read a byte at a time, every entry goes through the XML parser. Read whole, those that repeat their markup do not.
  test('reads entries that repeat their markup just as the parser does', () => {
    fc.assert(
      fc.property(fc.array(run, { maxLength: 3 }), fc.integer({ min: 200, max: 3000 }), (runs, chunkSize) => {
        const xml = multistatus(runs.flatMap(([write, entries]) => entries.map((texts) => write(...texts))).join(''));
        expect(outcome(() => read(xml, chunkSize))).toEqual(outcome(() => read(xml, 1)));
      }),
      { seed: 20260105, numRuns: 1000 },
    );
  });

  test('reads short documents that repeat their markup just as the parser does', () => {
    const start = fc.constantFrom('', '<?xml version="1.0"?>\n', '\uFEFF', '<?xml version="1.0"?><?a >7</?>');
    const end = fc.constantFrom('', '', '', '\n', '<', 'x', response('/p/b'));
    fc.assert(
      fc.property(fc.array(fc.tuple(start, run, fc.infiniteStream(end)), { maxLength: 3 }), (runs) => {
        const readShort = createShortReader();
        for (const [before, [write, entries], ends] of runs) {
          for (const texts of entries) {
            const xml = before + multistatus(write(...texts)) + ends.next().value;
            expect(outcome(() => readShort(Buffer.from(xml)))).toEqual(outcome(() => read(xml, 1)));
          }
        }
      }),
      { seed: 20260106, numRuns: 1000 },
    );
  });

  test('spares the parser such documents', () => {
    const write = vi.spyOn(SaxesParser.prototype, 'write');
    const readShort = createShortReader();
    const etags = ['a', 'b', 'c'].map((name) => {
      const xml = `<?xml version="1.0"?>\n${multistatus(response(`/${name}`, `<d:getetag>${name}</d:getetag>`))}\n`;
      return entryOf(readShort(Buffer.from(xml))[0], '').etag;
    });
    expect(etags).toEqual(['"a"', '"b"', '"c"']);
    expect(write.mock.calls.join('').match(/>\/\w</g)).toEqual(['>/a<']);
    write.mockRestore();
  });

  test('spares the parser such entries', () => {
    const write = vi.spyOn(SaxesParser.prototype, 'write');
    const entries = ['a', 'b', 'c', 'd'].map((name) => response(`/${name}`, `<d:getetag>${name}</d:getetag>`));
    const etags = read(multistatus(entries.join(''))).map((each) => entryOf(each, '').etag);
    expect(etags).toEqual(['"a"', '"b"', '"c"', '"d"']);
    expect(write.mock.calls.join('').match(/>\/\w</g)).toEqual(['>/a<', '>/b<']);
    write.mockRestore();
  });

  test('yields safe names or a clean refusal, however it is damaged', async () => {
    const whole = multistatus(['/dav/p/', '/dav/p/a', '/dav/p/b/'].map((href) => response(href)).join(''));
    const insert = fc.constantFrom(
      '',
      '<',
      '>',
      '&',
      '/',
      '..',
      '%2f',
      '%',
      '\0',
      '</d:response>',
      '<d:href>',
      '<![CDATA[',
      '&#0;',
    );
    const damage = fc.array(fc.tuple(fc.nat(whole.length), fc.nat(4), insert), { minLength: 1, maxLength: 2 });
    await fc.assert(
      fc.asyncProperty(damage, async (edits) => {
        const xml = edits.reduce((text, [at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut), whole);
        const outcome = await names(xml).catch((error) => error);
        if (Array.isArray(outcome))
          expect(outcome.every((name) => name === undefined || isSafeSegment(name))).toBe(true);
        else expect(outcome.code).toBe('bad_multistatus');
      }),
      { seed: 20260104, numRuns: 2000 },
    );
  });

  test('lists only direct members, under whichever prefix the server uses', async () => {
    const hrefs = [
      '/p/',
      '/p/a+b',
      '/p/x/deep',
      '/p/../up',
      '/p/%2e%2e',
      '/p/..',
      '/p/q?x',
      '/p2/sibling',
      '/p/c%20d/',
    ];
    for (const prefix of ['/dav', 'https://inner:8443/dav', '/elsewhere/files']) {
      expect(await names(multistatus(hrefs.map((href) => response(prefix + href)).join('')))).toEqual([
        undefined,
        'a+b',
        'q',
        'c d',
      ]);
    }
  });
});

describe('a request body', () => {
  test('may hold the allprop of oCIS, which has no namespace', () => {
    expect(parsePropfind('<d:propfind xmlns:d="DAV:"><allprop/></d:propfind>').kind).toBe('allprop');
  });

  test.each([
    '<propfind xmlns="DAV:"><prop>',
    '<D:propfind><D:allprop/></D:propfind>',
    '<propfind xmlns="DAV:"/>',
    '<!DOCTYPE propfind><propfind xmlns="DAV:"><allprop/></propfind>',
    `<propfind xmlns="DAV:"><prop>${'<a/>'.repeat(MAX_PROPERTIES + 1)}</prop></propfind>`,
  ])('gets 400 (%#)', (body) => {
    expect(() => parsePropfind(body)).toThrow(expect.objectContaining({ status: 400 }));
  });

  test('keeps the order and the values of a PROPPATCH', () => {
    const changes = parseProppatch(`<propertyupdate xmlns="DAV:"><remove><prop><a xmlns="urn:x"/></prop></remove>
      <set><prop><a xmlns="urn:x" xml:lang="de"><b xmlns="">&lt;</b></a></prop></set></propertyupdate>`);
    expect(changes.map(({ action }) => action)).toEqual(['remove', 'set']);
    expect(parseProppatch(writeProppatch(changes))).toEqual(changes);
  });
});

test('a member that is listed under a folder which is not there is reported, unlike one of a deeper listing', async () => {
  const found = '<propstat><prop><resourcetype/></prop><status>HTTP/1.1 200 OK</status></propstat>';
  const responses = ['/p/', '/p/sub/', '/p/sub/deep', '/p/back/slash', '/q/other'].map(
    (href) => `<response><href>${href}</href>${found}</response>`,
  );
  const body = [Buffer.from(`<multistatus xmlns="DAV:">${responses.join('')}</multistatus>`)];
  const [listed, reported] = [[], []];
  for await (const batch of readListing(body, pathFromText('/p'), (href) => reported.push(href)))
    listed.push(...batch.map(({ name }) => name));
  expect([listed, reported]).toEqual([[undefined, 'sub'], ['/p/back/slash']]);
});
