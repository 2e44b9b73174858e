import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { pathFromText } from '../../../src/dav/path.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { countStoreRequests } from '../../support/store-requests.ts';
import { startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

// nginx would make the missing folder that a MOVE leads to, so a move into another folder looks for it first.
test.each([
  ['apache', 3],
  ['nginx', 4],
])('small writes cost few requests on %s, and none of them makes a missing folder', async (kind, move) => {
  const store = await startStore(kind);
  const { counts, dav } = await countStoreRequests(store);
  expect(counts).toEqual({ put: 2, mkcol: 2, rename: 3, move, delete: 2, sftp: 3 });

  const root = join(store.directory, 'alice/counted');
  const creations = async () => [
    await dav.put('/missing/small', 'x'),
    await dav.put('/missing/large', 'x'.repeat(100_000)),
    await dav.status('MKCOL', '/missing/folder'),
    await dav.transfer('MOVE', '/to/sftp-0', '/missing/moved'),
    await dav.transfer('COPY', '/to/sftp-0', '/to/missing/copied'),
  ];
  expect(await creations()).toEqual([409, 409, 409, 409, 409]);
  expect(['missing', 'to/missing'].filter((path) => existsSync(join(root, path)))).toEqual([]);
  expect(readFileSync(join(root, 'to/sftp-0'))).toHaveLength(4096);
  rmSync(root, { recursive: true });
  expect([await dav.put('/file', 'x'), existsSync(root)]).toEqual([503, false]);
});

test.each(['nginx', 'apache', 'lighttpd'])(
  'a new file with a time is listed on %s as its upload said',
  async (kind) => {
    const store = await startStore(kind, { files: { 'alice/dated/': '' } });
    const dav = await share(await startSidecar({ config: { store: store.config } }), 'dated');
    for (const seconds of [1, 1_000_000_001, 4_000_000_000]) {
      const { status, headers } = await dav.ask('PUT', `/${seconds}`, { 'x-oc-mtime': seconds }, 'content');
      const { getetag, getlastmodified } = await dav.stat(`/${seconds}`);
      expect([status, headers['x-oc-mtime'], headers.etag]).toEqual([201, 'accepted', getetag]);
      expect(getlastmodified).toBe(new Date(seconds * 1000).toUTCString());
    }
  },
);

test('an upload keeps the file that a copy job has put under its name since it began', async () => {
  const store = await startStore('apache', { files: { 'alice/': '' } });
  const { files } = (await startSidecar({ config: { store: store.config } })).app;
  const whole = (text) => ({ body: Readable.from([Buffer.from(text)]), size: text.length });
  await files.home('alice').write(pathFromText('probed'), whole('x'));

  const body = new PassThrough();
  const uploading = files.home('alice').write(pathFromText('a.txt'), { body, size: 4 });
  await once(body, 'resume');
  await files.home('alice', { isCopyJob: true }).write(pathFromText('a.txt'), whole('copied'), { overwrite: false });
  body.end('mine');
  const { keptAs = [] } = await uploading;
  expect(keptAs).toHaveLength(2);
  expect(readFileSync(join(store.directory, 'alice', ...keptAs), 'utf8')).toBe('copied');
});
