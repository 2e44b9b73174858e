import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { pathFromText as p, ROOT } from '../../src/dav/path.ts';
import type { FileSystem } from '../../src/files/file-system.ts';
import { membersOf, streamOf } from '../../src/files/reading.ts';
import { subtree } from '../../src/files/subtree.ts';

export const content = (bytes) => ({ body: Readable.from([Buffer.from(bytes)]), size: Buffer.byteLength(bytes) });
export const statusOf = (change) =>
  change.then(
    () => 'done',
    (error) => error.status ?? error,
  );
export const colour = (value = undefined) => ({ uri: 'urn:test', local: 'colour', children: value ? [value] : [] });
export const holding = (token) => ({ locks: [{ conditions: [{ not: false, kind: 'token', value: token }] }] });

const EXCLUSIVE = { info: { scope: 'exclusive' }, depth: 'infinity', seconds: 600 };
const TIME = Date.UTC(2020, 1, 2, 3, 4, 5);
let folders = 0;

/** What the comments of `FileSystem` promise. Each test works in a new folder of the file system that `open` gives. */
export function fileSystemContract(open: () => FileSystem) {
  async function folderWith(contents = {}) {
    const root = p(`contract-${++folders}`);
    await open().makeFolder(root);
    const files = subtree(open(), root, 'root');
    for (const [path, bytes] of Object.entries(contents)) {
      await (path.endsWith('/') ? files.makeFolder(p(path)) : files.write(p(path), content(bytes)));
    }
    async function tree(path = ROOT) {
      const [found, members] = [{}, []];
      for await (const member of membersOf(files, path)) members.push(member);
      for (const { name, isFolder } of members) {
        const below = p([...path, name].join('/'));
        found[name] = isFolder ? await tree(below) : await text((await streamOf(files, below)).body);
      }
      return found;
    }
    return { files, tree };
  }

  test('writes, describes, lists and reads a file', async () => {
    const { files, tree } = await folderWith({ 'sub/': '', empty: '' });
    const path = p('sub/a é & 100%.txt');
    expect(await files.write(path, content('first'))).toMatchObject({ created: true, isFolder: false });
    const first = await files.stat(path);
    expect(first).toMatchObject({
      name: 'a é & 100%.txt',
      isFolder: false,
      size: 5,
      etag: expect.stringMatching(/^".+"$/),
    });
    expect(await files.write(path, { body: Readable.from([Buffer.from('the second')]) })).toMatchObject({
      created: false,
    });
    expect((await files.stat(path)).etag).not.toBe(first.etag);
    expect(await tree()).toEqual({ empty: '', sub: { 'a é & 100%.txt': 'the second' } });
    expect(await text((await streamOf(files, path, { offset: 4 })).body)).toBe('second');
    expect(await files.stat(p('sub/none'))).toBeUndefined();
  });

  test('moves, copies and removes files and folders', async () => {
    const { files, tree } = await folderWith({ 'a/': '', 'a/f': 'f', 'b/': '', 'b/old': 'old', g: 'g' });
    expect(await files.copy(p('a'), p('b'), { overwrite: true })).toMatchObject({ created: false, isFolder: true });
    expect(await files.copy(p('a'), p('shallow'), { shallow: true })).toMatchObject({ created: true });
    expect(await files.move(p('g'), p('b/f'), { overwrite: true })).toMatchObject({ created: false });
    await files.move(p('a'), p('b/a'));
    expect(await tree()).toEqual({ b: { f: 'g', a: { f: 'f' } }, shallow: {} });
    await files.remove(p('b'));
    expect(await tree()).toEqual({ shallow: {} });
  });

  test('refuses with the status that WebDAV has, and changes nothing', async () => {
    const { files, tree } = await folderWith({ 'dir/': '', 'dir/f': 'f', g: 'g' });
    const refuse = () => Promise.reject(Object.assign(new Error('refused'), { status: 418 }));
    const cases = [
      [404, () => files.read(p('none'))],
      [404, () => files.list(p('none'))[Symbol.asyncIterator]().next()],
      [404, () => files.remove(p('none'))],
      [404, () => files.move(p('none'), p('new'))],
      [405, () => files.read(p('dir'))],
      [405, () => files.write(p('dir'), content('x'))],
      [405, () => files.makeFolder(p('dir'))],
      [409, () => files.write(p('none/f'), content('x'))],
      [409, () => files.makeFolder(p('none/dir'))],
      [409, () => files.copy(p('g'), p('none/g'))],
      [403, () => files.move(p('dir'), p('dir/inside'))],
      [403, () => files.copy(p('dir/f'), p('dir'), { overwrite: true })],
      [412, () => files.write(p('g'), content('x'), { overwrite: false })],
      [412, () => files.move(p('g'), p('dir/f'), { overwrite: false })],
      [418, () => files.write(p('g'), content('x'), { beforeCommit: refuse })],
      [418, () => files.remove(p('g'), { beforeCommit: refuse })],
    ] as const;
    for (const [status, ask] of cases) expect(await statusOf(ask()), String(ask)).toBe(status);
    expect(await tree()).toEqual({ dir: { f: 'f' }, g: 'g' });
  });

  test('keeps the old file when a write breaks off or has another length than it said', async () => {
    const { files, tree } = await folderWith({ f: 'old' });
    const body = new PassThrough();
    body.write(Buffer.alloc(100_000));
    body.once('drain', () => body.destroy(new Error('broke off'))).on('error', () => {});
    await expect(files.write(p('f'), { body })).rejects.toThrow();
    for (const size of [2, 9]) await expect(files.write(p('f'), { ...content('other'), size })).rejects.toThrow();
    expect(await tree()).toEqual({ f: 'old' });
  });

  test('keeps a time through a move, until the file changes', async () => {
    const { files } = await folderWith({ 'dir/': '', later: 'x' });
    expect(await files.write(p('dir/f'), content('one'), { modified: TIME })).toMatchObject({ keptModified: true });
    await files.setModified(p('later'), TIME + 1000);
    await files.move(p('dir'), p('moved'));
    const download = await files.read(p('moved/f'));
    download.body.discard();
    const times = [download, await files.stat(p('moved/f')), await files.stat(p('later'))].map(
      ({ modified }) => modified,
    );
    for await (const { modified } of membersOf(files, p('moved'))) times.push(modified);
    expect(times).toEqual([TIME, TIME, TIME + 1000, TIME]);
    await files.write(p('moved/f'), content('two'));
    expect((await files.stat(p('moved/f'))).modified).toBeGreaterThan(Date.now() - 600_000);
  });

  test('keeps properties through an overwrite, a move and a copy, and gives them to no new file', async () => {
    const { files } = await folderWith({ 'dir/': '', 'dir/f': 'f' });
    const properties = { kind: 'prop', names: [colour()] } as const;
    const colourOf = async (path) =>
      (await files.stat(p(path), { properties })).properties?.find(({ local }) => local === 'colour')?.children[0];
    expect(await files.setProperties(p('dir/f'), [{ action: 'set', property: colour('red') }])).toMatchObject([
      { local: 'colour', status: 200 },
    ]);
    await files.write(p('dir/f'), content('new'));
    await files.copy(p('dir/f'), p('copy'));
    await files.move(p('dir'), p('moved'));
    expect([await colourOf('moved/f'), await colourOf('copy')]).toEqual(['red', 'red']);
    await files.setProperties(p('copy'), [{ action: 'remove', property: colour() }]);
    await files.remove(p('moved/f'));
    await files.write(p('moved/f'), content('another'));
    expect([await colourOf('moved/f'), await colourOf('copy')]).toEqual([undefined, undefined]);
  });

  test('lets only the holder of a lock change a file, until it is unlocked', async () => {
    const { files, tree } = await folderWith({ other: 'other' });
    const { lock, created } = await files.lock(p('f'), EXCLUSIVE);
    expect([created, await files.supportsLocks(ROOT), await tree()]).toEqual([true, true, { f: '', other: 'other' }]);
    await files.write(p('f'), content('mine'), holding(lock.token));
    const attempts = [
      () => files.write(p('f'), content('x')),
      () => files.remove(p('f')),
      () => files.setProperties(p('f'), [{ action: 'set', property: colour('red') }]),
      () => files.setModified(p('f'), TIME),
      () => files.move(p('f'), p('away')),
      () => files.move(p('other'), p('f'), { overwrite: true }),
      () => files.lock(p('f'), EXCLUSIVE),
    ];
    for (const attempt of attempts) expect(await statusOf(attempt()), String(attempt)).toBe(423);
    expect(await tree()).toEqual({ f: 'mine', other: 'other' });
    await files.unlock(p('f'), lock.token);
    await files.remove(p('f'));
  });
}
