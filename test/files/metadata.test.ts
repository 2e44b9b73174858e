import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { pathFromText as p, ROOT } from '../../src/dav/path.ts';
import { localFileSystem } from '../../src/embedded/file-system.ts';
import { followEvent } from '../../src/files/metadata/follow.ts';
import { metadata } from '../../src/files/metadata/index.ts';
import { MAX_LOCKS } from '../../src/files/metadata/locks.ts';
import { MAX_PROPERTY_BYTES } from '../../src/files/metadata/properties.ts';
import { Records } from '../../src/files/metadata/records.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { testRuntime } from '../support/runtime.ts';
import { writeFiles } from '../support/site.ts';
import { colour, content, holding, statusOf } from './contract.ts';

const { db } = await testRuntime();
const ALL = { properties: { kind: 'allprop', names: [] } };
const TIME = Date.UTC(2020, 1, 2);
const as = (id) => ({ by: { user: 'alice', share: { id } } });
let spaces = 0;
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** The wrapper around a store that keeps no locks, properties or times. `follow` tells it of a change. */
function spaceWith(contents, abilities = {}) {
  const directory = scratchFolder();
  writeFiles(directory, contents);
  const local = localFileSystem(directory);
  const backend = {
    ...local,
    write: (path, bytes, options) => local.write(path, bytes, { ...options, modified: undefined }),
    setModified: async () => false,
  };
  const space = { id: `space-${++spaces}`, abilities: vi.fn(async () => abilities) };
  const events = [];
  const records = new Records(db, { raise: async (event) => void events.push(event) });
  const files = metadata(backend, space, records);
  const at = (path) => path && { space: space.id, path: p(path) };
  return {
    files,
    space,
    events,
    directory,
    follow: (action, path, from?, more = {}) =>
      followEvent(records, { open: () => space }, { action, location: at(path), from: at(from), ...more }),
    paint: (path, value) =>
      files.setProperties(p(path), [{ action: value ? 'set' : 'remove', property: colour(value) }]),
    colourOf: async (path) =>
      (await files.stat(p(path), ALL)).properties.find(({ local }) => local === 'colour')?.children[0],
    async lock(path, { scope = 'exclusive', depth = 'infinity', ...options } = {}) {
      return (await files.lock(p(path), { info: { scope }, depth, seconds: 60 }, options)).lock.token;
    },
  };
}

test('a read costs no query and no probe where nothing is kept', async () => {
  const { files, space } = spaceWith({ f: 'f' });
  async function readAll() {
    (await files.read(p('f'))).body.discard();
    await files.stat(p('f'), ALL);
    for await (const _ of files.list(ROOT, ALL));
  }
  await readAll();
  const query = vi.spyOn(db.sql, 'selectFrom');
  await readAll();
  expect([query.mock.calls, space.abilities.mock.calls]).toEqual([[], []]);
});

describe('a kept time', () => {
  test('is announced, judged by conditions, and dropped when the file changes on the disk', async () => {
    const { files, directory, events } = spaceWith({ f: 'one' });
    expect(await files.setModified(p('f'), TIME + 999)).toBe(true);
    expect(events).toMatchObject([{ action: 'annotated', location: { path: ['f'] } }]);
    const beforeCommit = vi.fn().mockRejectedValue(new Error('refused'));
    await expect(files.write(p('f'), content('x'), { beforeCommit })).rejects.toThrow('refused');
    expect(beforeCommit).toHaveBeenCalledWith(expect.objectContaining({ modified: TIME }));

    writeFileSync(join(directory, 'f'), 'two');
    utimesSync(join(directory, 'f'), 5, 5);
    expect([(await files.stat(p('f'))).modified, (await files.read(p('f'))).modified]).toEqual([5000, 5000]);
  });
});

describe('properties', () => {
  test('follow a folder, and leave alone the names that sort beside it', async () => {
    const names = ['aa/é😀/f', 'aa b', 'aa.txt', 'aa0', 'aaa/f', 'AA/f'];
    const { files, paint, colourOf, follow } = spaceWith(Object.fromEntries(names.map((name) => [name, ''])));
    for (const name of names) await paint(name, name);
    await files.move(p('aa'), p('😀'));
    await follow('moved', '😀', 'aa');
    expect(await Promise.all(['😀/é😀/f', ...names.slice(1)].map(colourOf))).toEqual(names);
  });

  test('go to the trash and come back, and stay where they are if a move may have failed', async () => {
    const { paint, colourOf, follow } = spaceWith({ f: '', kept: '' });
    await paint('f', 'red');
    await follow('moved', 'kept', 'f', { incomplete: true });
    await follow('removed', 'f', undefined, { keptAs: p('kept') });
    expect([await colourOf('f'), await colourOf('kept')]).toEqual([undefined, 'red']);
    await follow('moved', 'f', 'kept');
    expect([await colourOf('f'), await colourOf('kept')]).toEqual(['red', undefined]);
  });

  test("replace and remove those in the store's own files", async () => {
    const { paint, colourOf } = spaceWith({ f: '', 'f.nephelemeta': '{"props":{"urn:test%%colour":"old"}}' });
    const seen = [await colourOf('f')];
    for (const value of ['new', undefined, undefined]) seen.push(await paint('f', value).then(() => colourOf('f')));
    expect(seen).toEqual(['old', 'new', undefined, undefined]);
  });

  test('past the limit are refused, with the rest of their request', async () => {
    const { files, paint, colourOf } = spaceWith({ f: '' });
    await paint('f', 'red');
    const large = { uri: 'urn:test', local: 'large', children: ['x'.repeat(MAX_PROPERTY_BYTES)] };
    const changes = [
      { action: 'remove', property: colour() },
      { action: 'set', property: large },
    ];
    expect(await files.setProperties(p('f'), changes)).toMatchObject([{ status: 424 }, { status: 507 }]);
    expect(await colourOf('f')).toBe('red');
  });
});

test('two spellings of a name share their locks and properties on a store that folds them', async () => {
  const contents = { 'Café/f': '', 'CAFE\u0301/F': '' };
  const { files, lock, paint, colourOf, follow } = spaceWith(contents, { ignoresCase: true, normalisesUnicode: true });
  await paint('Café/f', 'red');
  await lock('Café');
  await follow('moved', 'CAFE\u0301', 'Café');
  expect([await colourOf('CAFE\u0301/F'), await statusOf(files.remove(p('CAFE\u0301/F')))]).toEqual(['red', 423]);
});

describe('a lock', () => {
  test('on a folder at depth 0 guards the list of its members, and not their content', async () => {
    const { files, lock } = spaceWith({ 'dir/f': '', g: '' });
    const token = await lock('dir', { depth: '0' });
    const attempts = [
      files.write(p('dir/f'), content('x')),
      files.write(p('dir/new'), content('x')),
      files.makeFolder(p('dir/new')),
      files.remove(p('dir/f')),
      files.copy(p('g'), p('dir/g')),
      lock('dir/other'),
      files.write(p('dir/mine'), content('x'), holding(token)),
    ];
    expect(await Promise.all(attempts.map(statusOf))).toEqual(['done', 423, 423, 423, 423, 423, 'done']);
  });

  test('on a member keeps its folder from being removed, replaced or locked whole', async () => {
    const { files, lock } = spaceWith({ 'dir/sub/f': '', 'other/': '' });
    const token = await lock('dir/sub/f');
    const attempts = [
      files.remove(p('dir')),
      files.move(p('other'), p('dir')),
      lock('dir'),
      lock('dir', { depth: '0' }),
    ];
    expect(await Promise.all(attempts.map(statusOf))).toEqual([423, 423, 423, 'done']);
    expect((await files.stat(p('dir/sub/f'), ALL)).locks).toMatchObject([{ token, levelsUp: 0 }]);
  });

  test('that is shared lets each of its holders write, and nobody lock exclusively', async () => {
    const { files, lock } = spaceWith({ 'dir/f': '' });
    const tokens = [await lock('dir', { scope: 'shared' }), await lock('dir/f', { scope: 'shared' })];
    for (const token of tokens) await files.write(p('dir/f'), content('x'), holding(token));
    expect([await statusOf(files.write(p('dir/f'), content('x'))), await statusOf(lock('dir/f'))]).toEqual([423, 423]);
    expect((await files.stat(p('dir/f'), ALL)).locks.map(({ levelsUp }) => levelsUp).sort()).toEqual([0, 1]);
  });

  test("is of no use to another share that learns its token, and the files' owner can end it", async () => {
    const { files, lock } = spaceWith({ f: '' });
    const token = await lock('f', as('one'));
    expect(await statusOf(files.remove(p('f'), { ...holding(token), ...as('two') }))).toBe(423);
    expect(await statusOf(files.lock(p('f'), { seconds: 9 }, { ...holding(token), ...as('two') }))).toBe(412);
    expect(await statusOf(files.unlock(p('f'), token, as('two')))).toBe(403);
    expect(await statusOf(files.unlock(p('g'), token, as('one')))).toBe(409);
    await files.unlock(p('f'), token, { by: { user: 'alice' } });
    expect(await statusOf(files.remove(p('f'), { ...holding(token), ...as('one') }))).toBe(412);
  });

  test('ends when its time is up, unless it is refreshed, and when its file goes', async () => {
    const { files, lock, follow } = spaceWith({ a: '', b: '', 'dir/c': '' });
    const [, token] = [await lock('a'), await lock('b'), await lock('dir/c')];
    await files.lock(p('b'), { seconds: 600 }, holding(token));
    await follow('moved', 'elsewhere', 'dir');
    expect(await statusOf(files.remove(p('dir/c')))).toBe('done');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 61_000 });
    expect([await statusOf(files.remove(p('a'))), await statusOf(files.remove(p('b')))]).toEqual(['done', 423]);
  });

  test('stops an upload that began before it', async () => {
    const { files, lock } = spaceWith({ f: 'old' });
    const body = new PassThrough();
    const writing = statusOf(files.write(p('f'), { body }));
    await vi.waitUntil(() => body.listenerCount('readable') > 0);
    await lock('f');
    body.end('new');
    expect([await writing, (await files.stat(p('f'))).size]).toEqual([423, 3]);
  });

  test('goes to one of many who ask at once, and is not left behind by a file that cannot be made', async () => {
    const { files, lock } = spaceWith({ f: '' });
    const results = await Promise.all(Array.from({ length: 5 }, () => statusOf(lock('f'))));
    expect(results.sort()).toEqual([423, 423, 423, 423, 'done']);
    expect(await statusOf(lock('dir/new'))).toBe(409);
    await files.makeFolder(p('dir'));
    await lock('dir/new');
  });

  test('is refused to a holder who has the most, and still given to another', async () => {
    const { space, lock } = spaceWith({ f: '' });
    const row = { space: space.id, scope: 'shared', depth: '0', holder: 'share:one', expiresAt: Date.now() + 60_000 };
    const rows = Array.from({ length: MAX_LOCKS }, (_, n) => ({ ...row, token: `t${n}`, path: `/${n}` }));
    await db.sql.insertInto('fileLocks').values(rows).execute();
    expect([await statusOf(lock('f', as('one'))), await statusOf(lock('f', as('two')))]).toEqual([507, 'done']);
  });
});
