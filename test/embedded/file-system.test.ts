import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import { pathFromText as p } from '../../src/dav/path.ts';
import { writeElement } from '../../src/dav/xml.ts';
import { etagOf, refusalFor } from '../../src/embedded/disk.ts';
import { localFileSystem } from '../../src/embedded/file-system.ts';
import { scratchFolder } from '../support/cleanup.ts';

function folderWith(contents) {
  const root = scratchFolder();
  const at = (path) => join(root, path);
  for (const [path, content] of Object.entries<string | Buffer>(contents)) {
    fs.mkdirSync(dirname(at(path)), { recursive: true });
    fs.writeFileSync(at(path), content);
  }
  const files = localFileSystem(root);
  const read = async (path, options?) => text((await files.read(p(path), options)).body.chunks());
  const names = async (path, options?) => {
    const found = [];
    for await (const batch of files.list(p(path), options)) found.push(...batch.map(({ name }) => name));
    return found.slice(1).sort();
  };
  return { files, at, read, names };
}

const content = (bytes) => ({ body: Readable.from([Buffer.from(bytes)]) });

test('gives the ETag that version 0.1 gave', () => {
  expect(etagOf({ size: 3, birthtimeMs: 1700000000123.456, mtimeMs: 1700000001000 } as fs.Stats)).toBe('"-3b9b21f7"');
});

test("a write keeps the file's mode and takes its time, and each version has its own ETag", async () => {
  const { files, at } = folderWith({ 'run.sh': 'old' });
  fs.chmodSync(at('run.sh'), 0o750);
  const first = await files.write(p('run.sh'), content('one'), { modified: 1e12 });
  const second = await files.write(p('run.sh'), content('two'), { modified: 1e12 });
  expect(fs.statSync(at('run.sh')).mode & 0o777).toBe(0o750);
  expect(await files.stat(p('run.sh'))).toMatchObject({ modified: 1e12, etag: second.etag });
  expect(first.etag).not.toBe(second.etag);
});

test('a full disk is 507, and no error shows a path on the disk', () => {
  const failure = (code) => refusalFor(Object.assign(new Error(`${code}: /srv/secret`), { code, syscall: 'write' }));
  expect(['ENOSPC', 'EDQUOT', 'EROFS', 'EIO'].map(failure)).toMatchObject(
    [507, 507, 403, 503].map((status) => ({ status, message: expect.not.stringContaining('/srv') })),
  );
});

describe('a download', () => {
  const old = Buffer.alloc(1_000_000, 'a');

  test('stays the version that was opened while the file is replaced', async () => {
    const { files } = folderWith({ big: old });
    const download = await files.read(p('big'));
    await files.write(p('big'), content('short'));
    expect((await buffer(download.body.chunks())).equals(old)).toBe(true);
  });

  test.each([10, 1_000_000])('fails if a program writes %i bytes in place meanwhile', async (size) => {
    const { files, at } = folderWith({ big: old });
    fs.utimesSync(at('big'), 1, 1);
    const download = await files.read(p('big'));
    fs.writeFileSync(at('big'), Buffer.alloc(size, 'b'));
    await expect(buffer(download.body.chunks())).rejects.toMatchObject({ status: 503 });
  });

  test.each([
    ['bytes=1-2', 206, '12'],
    ['bytes=-2', 206, '34'],
    ['bytes=-500', 206, '01234'],
    ['bytes=3-500', 206, '34'],
    ['bytes=5-', 416, ''],
    ['bytes=-0', 416, ''],
    ['bytes=0-0,3-3', 200, '01234'],
    ['lines=0-1', 200, '01234'],
    ['bytes=x', 200, '01234'],
  ])('of %s is a %i', async (range, status, expected) => {
    const download = await folderWith({ a: '01234' }).files.read(p('a'), { range });
    expect([download.status, await text(download.body.chunks())]).toEqual([status, expected]);
  });

  test('of a named pipe is refused without waiting for a writer', async () => {
    const { files, at, names } = folderWith({ a: '' });
    execFileSync('mkfifo', [at('pipe')]);
    await expect(files.read(p('pipe'))).rejects.toMatchObject({ status: 404 });
    expect(await names('')).toEqual(['a']);
  });
});

test('lists a large folder in batches, and clears away only uploads that were abandoned a day ago', async () => {
  const many = Object.fromEntries(Array.from({ length: 600 }, (_, index) => [`f${index}`, '']));
  const { files, at, names } = folderWith({ ...many, '.ocm-upload-local-x': 'half' });
  const sizes = [];
  for await (const batch of files.list(p(''))) sizes.push(batch.length);
  expect([sizes, fs.existsSync(at('.ocm-upload-local-x'))]).toEqual([[257, 256, 88], true]);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 25 * 3600_000 });
  await names('').finally(() => vi.useRealTimers());
  expect(fs.readdirSync(at(''))).toHaveLength(600);
});

describe("the operator's symbolic links", () => {
  function linked() {
    const folder = folderWith({ 'data/x': 'meant', 'home/data/x': 'private', 'home/share/in/own': 'own' });
    fs.symlinkSync('../../../data', folder.at('home/share/in/link'));
    return folder;
  }

  test('are followed, and removed without their targets', async () => {
    const { files, read } = linked();
    expect(await read('home/share/in/link/x')).toBe('meant');
    await files.remove(p('home/share'));
    expect(await read('data/x')).toBe('meant');
  });

  test('cannot be aimed elsewhere by a move, alone or with their folder', async () => {
    const { files, read } = linked();
    await files.makeFolder(p('home/share/deeper'));
    await files.move(p('home/share/in'), p('home/share/deeper/in'));
    expect(await read('home/share/deeper/in/link/x')).toBe('meant');
    const other = linked();
    await other.files.makeFolder(p('home/share/in/deeper'));
    await other.files.move(p('home/share/in/link'), p('home/share/in/deeper/link'));
    expect(await other.read('home/share/in/deeper/link/x')).toBe('meant');
  });

  test('stay relative only where they never leave the folder that is moved', async () => {
    const { files, at } = linked();
    fs.symlinkSync('../in/own', at('home/share/in/inside'));
    fs.symlinkSync('../../share/in/own', at('home/share/in/round'));
    await files.move(p('home/share'), p('data/moved'));
    const links = ['inside', 'round'].map((name) => fs.readlinkSync(at(`data/moved/in/${name}`)));
    expect(links).toEqual(['../in/own', join(fs.realpathSync(at('home')), 'share/in/own')]);
  });

  test.each([
    ['read', ({ read }) => read('.ocm-trash/1/link/x')],
    ['stat', async ({ files }) => ((await files.stat(p('.ocm-trash/1/link/x')))?.size === 5 ? 'meant' : 'other')],
    ['list', async ({ names }) => ((await names('.ocm-trash/1/link')).join() === 'x' ? 'meant' : 'other')],
    ['move', ({ files, read }) => files.move(p('.ocm-trash/1'), p('back')).then(() => read('back/link/x'))],
    ['copy', ({ files, read }) => files.copy(p('.ocm-trash'), p('back')).then(() => read('back/1/link/x'))],
  ])('are not looked for on the way to the trash, and keep their target for a later %s', async (_name, open) => {
    const home = folderWith({ 'a/data/x': 'meant', 'data/x': 'private', 'data/y': '', 'a/b/in/own': '' });
    fs.symlinkSync('../../data', home.at('a/b/in/link'));
    await home.files.makeFolder(p('.ocm-trash'));
    await home.files.move(p('a/b/in'), p('.ocm-trash/1'));
    await home.files.stat(p('.ocm-trash/1'));
    expect(fs.readlinkSync(home.at('.ocm-trash/1/link'))).toBe('../../data');
    expect(await open(home)).toBe('meant');
  });

  test('leave nothing in the trash once their folder is purged', async () => {
    const { files, at } = linked();
    await files.makeFolder(p('.ocm-trash'));
    await files.move(p('home/share'), p('.ocm-trash/1'));
    await files.remove(p('.ocm-trash/1'));
    expect([fs.readdirSync(at('.ocm-trash')), fs.readdirSync(at('data'))]).toEqual([[], ['x']]);
  });

  test('do not make a copy endless, or let a file replace itself', async () => {
    const { files, at, names, read } = linked();
    fs.symlinkSync('..', at('home/share/in/up'));
    await files.copy(p('home/share'), p('home/copy'));
    expect(await names('home/copy/in')).toEqual(['link', 'own']);
    await expect(files.move(p('home/share/in/link/x'), p('data/x'))).rejects.toMatchObject({ status: 403 });
    await expect(files.copy(p('data'), p('home/share/in/link/y'))).rejects.toMatchObject({ status: 403 });
    expect(await read('data/x')).toBe('meant');
  });
});

test('properties in the files of version 0.1 show, and move and go with their file', async () => {
  const props = {
    'urn:t%%colour': 'red',
    'urn:t%%tags': { $: { 'xmlns:t': 'urn:t', 'urn:t%%by': 'me' }, 'urn:t%%tag': [{ _: 'a' }, { _: '<b>' }] },
  };
  const stored = JSON.stringify({ props });
  const { files, at, names } = folderWith({
    a: '',
    'a.nephelemeta': stored,
    'dir/.nephelemeta': stored,
    damaged: '',
    'damaged.nephelemeta': '{',
  });
  const properties = { kind: 'allprop', names: [] } as const;
  const shown = async (path) => (await files.stat(p(path), { properties })).properties.slice(1).map(writeElement);
  const expected = [
    '<x:colour xmlns:x="urn:t">red</x:colour>',
    '<x:tags xmlns:x="urn:t" by="me"><x:tag xmlns:x="urn:t">a</x:tag><x:tag xmlns:x="urn:t">&lt;b&gt;</x:tag></x:tags>',
  ];
  expect(await names('', { properties })).toEqual(['a', 'damaged', 'dir']);
  await files.move(p('a'), p('dir/b'));
  await files.copy(p('dir'), p('copy'));
  await files.copy(p('dir/b'), p('c'));
  for (const path of ['dir', 'dir/b', 'copy', 'copy/b', 'c']) expect(await shown(path)).toEqual(expected);
  await files.move(p('damaged'), p('c'));
  expect(await shown('c')).toEqual([]);
  await files.remove(p('c'));
  expect(fs.readdirSync(at('')).sort()).toEqual(['copy', 'dir']);
});
