import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { pathFromText as at, ROOT } from '../../../src/dav/path.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { share } from './recipient.ts';

let sidecar = null;
const bytes = (content) => Readable.from([Buffer.from(content)]);
const names = async (entries) => (await Readable.from(entries).toArray()).map(({ name }) => name).sort();
const statusOf = (promise) =>
  promise.then(
    () => 'done',
    (error) => error.status ?? error.message,
  );

async function treeOf(path, options) {
  const { id } = await share(sidecar, path, options);
  return { id, tree: await sidecar.app.gateway.shareTree(id) };
}

beforeAll(async () => {
  const files = { 'alice/proj/a.txt': 'abcdef', 'alice/proj/.htaccess': '', 'alice/work/': '', 'alice/gone/': '' };
  sidecar = await startSidecar({ users: ['alice'], files });
});

test('a tree lists, reads and writes', async () => {
  const { tree } = await treeOf('work');
  await tree.makeFolder(at('d'));
  await tree.write(at('d/x.txt'), bytes('hello'), { overwrite: false, size: 5 });
  await tree.move(at('d/x.txt'), at('y.txt'), { overwrite: false });
  expect(await names(tree.list(ROOT))).toEqual(['d', 'y.txt']);
  expect(await tree.stat(at('y.txt'))).toMatchObject({ name: 'y.txt', size: 5, contentType: 'text/plain' });
  for (const [offset, rest] of [
    [0, 'hello'],
    [3, 'lo'],
    [5, ''],
  ]) {
    const { body, size } = await tree.read(at('y.txt'), { offset });
    expect([await text(body), size]).toEqual([rest, rest.length]);
  }
  await tree.remove(at('d'));
  expect([await tree.stat(at('d')), await tree.stat(ROOT)]).toMatchObject([
    undefined,
    { name: 'work', isFolder: true },
  ]);
});

test('it refuses what the gateway refuses, and keeps the old file when a write fails', async () => {
  const { tree } = await treeOf('proj');
  const failing = Readable.from(
    (async function* () {
      yield Buffer.from('abc');
      throw new Error('source died');
    })(),
  );
  expect([
    await statusOf(tree.remove(ROOT)),
    await statusOf(tree.read(at('.htaccess'))),
    await statusOf(tree.move(at('a.txt'), at('.htaccess'), { overwrite: true })),
    await statusOf(tree.write(at('a.txt'), bytes('x'), { overwrite: false })),
    await statusOf(tree.write(at('a.txt'), bytes('x'), { overwrite: true, size: 2 })),
    await statusOf(tree.write(at('a.txt'), bytes('xyz'), { overwrite: true, size: 2 })),
    await statusOf(tree.write(at('a.txt'), failing, { overwrite: true, size: 3 })),
  ]).toEqual([403, 404, 403, 412, 400, 400, 'source died']);
  expect(await names(tree.list(ROOT))).toEqual(['a.txt']);
  expect(readFileSync(join(sidecar.files, 'alice/proj/a.txt'), 'utf8')).toBe('abcdef');
});

test('access is checked at every call', async () => {
  const { id, tree } = await treeOf('proj');
  await sidecar.app.sharing.sent.update(id, { write: false }, undefined);
  expect([await statusOf(tree.makeFolder(at('d'))), tree.writable]).toEqual([403, false]);
  await sidecar.app.sharing.sent.revoke(id, undefined);
  const reads = [tree.stat(ROOT), tree.read(at('a.txt')), names(tree.list(ROOT))];
  expect(await Promise.all(reads.map(statusOf))).toEqual([401, 401, 401]);
});

test('the root of a single-file share is the file', async () => {
  const { tree } = await treeOf('proj/a.txt');
  expect(await text((await tree.read(ROOT)).body)).toBe('abcdef');
  expect([await tree.stat(at('b.txt')), await statusOf(names(tree.list(ROOT)))]).toEqual([undefined, 404]);
});

test('deleting a shared folder from the home revokes its share', async () => {
  const { id } = await treeOf('gone');
  const home = await sidecar.app.gateway.homeTree('alice');
  await home.remove(at('gone'));
  expect((await sidecar.app.sharing.sent.get(id, undefined)).state).toBe('revoked');
  expect(await statusOf(home.remove(ROOT))).toBe(403);
});
