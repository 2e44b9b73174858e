import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { readXmlBody } from '../../src/dav/request-body.ts';

const read = (bytes, type?) =>
  readXmlBody(Object.assign(Readable.from([bytes]), { headers: { 'content-type': type } }) as IncomingMessage);
const declared = (encoding) => `<?xml version="1.0" encoding='${encoding}'?><a>Grüße</a>`;

test.each([
  ['Latin-1, declared', Buffer.from(declared('ISO-8859-1'), 'latin1'), undefined],
  ['Latin-1, by charset', Buffer.from('<a>Grüße</a>', 'latin1'), 'text/xml; charset="iso-8859-1"'],
  ['Latin-1, declared against the charset', Buffer.from(declared('latin1'), 'latin1'), 'text/xml; charset=utf-8'],
  ['UTF-8, by a charset that overrules the declaration', Buffer.from(declared('latin1')), 'text/xml;charset=UTF-8'],
  ['UTF-8 with a byte-order mark', Buffer.from('\uFEFF<a>Grüße</a>'), 'text/xml; charset=latin1'],
  ['UTF-16 with a byte-order mark', Buffer.from('\uFEFF<a>Grüße</a>', 'utf16le'), undefined],
  ['UTF-16, by charset', Buffer.from('<a>Grüße</a>', 'utf16le').swap16(), 'text/xml; charset=utf-16be'],
])('reads a body in %s', async (_name, bytes, type) => {
  expect(await read(bytes, type)).toMatch(/^(<\?xml.*\?>)?<a>Grüße<\/a>$/);
});

test.each([
  ['utf-8', Buffer.from('<a>Grüße</a>', 'latin1')],
  ['x-unknown', Buffer.from(declared('x-unknown'))],
])('refuses a body that cannot be read as %s', async (encoding, bytes) => {
  await expect(read(bytes)).rejects.toMatchObject({ status: 400, message: expect.stringContaining(encoding) });
});
