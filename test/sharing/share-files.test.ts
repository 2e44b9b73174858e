import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { pathFromText as at, ROOT } from '../../src/dav/path.ts';
import { isWritable } from '../../src/files/permissions.ts';
import { membersOf, streamOf } from '../../src/files/reading.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';
import { share } from '../webdav/sent/recipient.ts';

let sidecar = null;
const bytes = (content) => Readable.from([Buffer.from(content)]);
const names = async (entries) => (await Readable.from(entries).toArray()).map(({ name }) => name).sort();
const statusOf = (promise) =>
  promise.then(
    () => 'done',
    (error) => error.status ?? error.message,
  );

async function sessionOf(path, options) {
  const { id } = await share(sidecar, path, options);
  return { id, files: sidecar.app.shareFiles.session(id) };
}

beforeAll(async () => {
  const files = { 'alice/proj/a.txt': 'abcdef', 'alice/proj/.htaccess': '', 'alice/work/': '', 'alice/gone/': '' };
  sidecar = await startSidecar({ users: ['alice'], files });
});

test('a session lists, reads and writes', async () => {
  const { files } = await sessionOf('work');
  await files.makeFolder(at('d'));
  await files.write(at('d/x.txt'), { body: bytes('hello'), size: 5 }, { overwrite: false });
  await files.move(at('d/x.txt'), at('y.txt'), { overwrite: false });
  expect(await names(membersOf(files, ROOT))).toEqual(['d', 'y.txt']);
  expect(await files.stat(at('y.txt'))).toMatchObject({ name: 'y.txt', size: 5 });
  for (const [offset, rest] of [
    [0, 'hello'],
    [3, 'lo'],
    [5, ''],
  ]) {
    const { body, size } = await streamOf(files, at('y.txt'), { offset });
    expect([await text(body), size]).toEqual([rest, rest.length]);
  }
  await files.remove(at('d'));
  expect([await files.stat(at('d')), await files.stat(ROOT)]).toMatchObject([
    undefined,
    { name: 'work', isFolder: true },
  ]);
});

test('it refuses what WebDAV refuses, and keeps the old file when a write fails', async () => {
  const { files } = await sessionOf('proj');
  const failing = Readable.from(
    (async function* () {
      yield Buffer.from('abc');
      throw new Error('source died');
    })(),
  );
  expect([
    await statusOf(files.remove(ROOT)),
    await statusOf(streamOf(files, at('.htaccess'))),
    await statusOf(files.move(at('a.txt'), at('.htaccess'), { overwrite: true })),
    await statusOf(files.write(at('a.txt'), { body: bytes('x') }, { overwrite: false })),
    await statusOf(files.write(at('a.txt'), { body: bytes('x'), size: 2 }, { overwrite: true })),
    await statusOf(files.write(at('a.txt'), { body: bytes('xyz'), size: 2 }, { overwrite: true })),
    await statusOf(files.write(at('a.txt'), { body: failing, size: 3 }, { overwrite: true })),
  ]).toEqual([403, 404, 403, 412, 400, 400, 'source died']);
  expect(await names(membersOf(files, ROOT))).toEqual(['a.txt']);
  expect(readFileSync(join(sidecar.files, 'alice/proj/a.txt'), 'utf8')).toBe('abcdef');
});

test("a shared folder's ETags follow it through a rename, and go on changing there", async () => {
  writeFiles(sidecar.files, { 'alice/top/before/deep/a.txt': 'a', 'alice/top/before/other/': '' });
  for (const path of ['', '/before', '/before/deep', '/before/deep/a.txt', '/before/other'])
    utimesSync(join(sidecar.files, 'alice/top', path), 1.7e9, 1.7e9);
  const [outer, dav] = [await share(sidecar, 'top'), await share(sidecar, 'top/before')];
  const etags = async () =>
    (await Promise.all(['/', '/deep', '/other'].map((path) => dav.stat(path)))).map(({ getetag }) => getetag);
  const [before, outerBefore] = [await etags(), (await outer.stat()).getetag];
  await sidecar.app.files.home('alice').move(at('top/before'), at('top/after'));
  expect(await etags()).toEqual(before);
  expect((await outer.stat()).getetag).not.toBe(outerBefore);
  await dav.put('/deep/b.txt', 'b');
  expect((await etags()).map((etag, index) => etag === before[index])).toEqual([false, false, true]);
});

test('access is checked at every call', async () => {
  const { id, files } = await sessionOf('proj');
  await sidecar.app.sharing.sent.update(id, { write: false }, undefined);
  expect([await statusOf(files.makeFolder(at('d'))), isWritable(await files.stat(ROOT))]).toEqual([403, false]);
  await sidecar.app.sharing.sent.revoke(id, undefined);
  const reads = [files.stat(ROOT), streamOf(files, at('a.txt')), names(membersOf(files, ROOT))];
  expect(await Promise.all(reads.map(statusOf))).toEqual([401, 401, 401]);
});

test('the root of a single-file share is the file', async () => {
  const { files } = await sessionOf('proj/a.txt');
  expect(await text((await streamOf(files, ROOT)).body)).toBe('abcdef');
  expect([await files.stat(at('b.txt')), await statusOf(names(membersOf(files, ROOT)))]).toEqual([undefined, 404]);
});

test('deleting a shared folder from the home revokes its share', async () => {
  const { id } = await sessionOf('gone');
  const home = sidecar.app.files.home('alice');
  await home.remove(at('gone'));
  expect((await sidecar.app.sharing.sent.get(id, undefined)).state).toBe('revoked');
  expect(await statusOf(home.remove(ROOT))).toBe(403);
});
