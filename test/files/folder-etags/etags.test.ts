import { mkdirSync, renameSync, rmSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createFolderEtags } from '../../../src/files/folder-etags/index.ts';
import { readListing } from '../../../src/files/folder-etags/listing.ts';
import { MAX_WALK_DEPTH } from '../../../src/files/folder-etags/walk.ts';
import { RELIST } from '../../../src/files/folder-etags/writes.ts';
import { startTracker } from './setup.ts';

const tracker = await startTracker();
const { at, etags, walk, write, moved, etagOf } = tracker;
const disk = (path) => join(tracker.site.files, 'alice', path);

let count = 0;
let S = '';
let all = [];
beforeEach(() => {
  S = `share${count++}`;
  all = [S, `${S}/a`, `${S}/a/b`, `${S}/other`];
  tracker.beforeListing = async () => {};
  write({ [`${S}/a/b/c.txt`]: 'one', [`${S}/other/d.txt`]: 'd' });
});

describe('a tree that has been walked', () => {
  beforeEach(() => walk(S));

  test('holds still while nothing etags, and for a new tracker on the same database', async () => {
    expect(await moved(all, () => walk(S))).toEqual([]);
    expect(await createFolderEtags(tracker).current(at(S))).toEqual(await etagOf(S));
    expect((await etagOf(S)).etag).toMatch(/^"\w{16,36}"$/);
  });

  test.each([
    ['an overwrite', () => write({ [`${S}/a/b/c.txt`]: 'two' })],
    ['a new file', () => write({ [`${S}/a/b/new.txt`]: '' })],
    ['a new folder', () => write({ [`${S}/a/b/new/`]: '' })],
    ['a rename', () => renameSync(disk(`${S}/a/b/c.txt`), disk(`${S}/a/b/e.txt`))],
    ['a removal', () => rmSync(disk(`${S}/a/b/c.txt`))],
  ])('%s moves the folders above it once, whether it is reported or found', async (_name, change) => {
    change();
    expect(await moved(all, () => walk(S))).toEqual(all.slice(0, 3));
    write({ [`${S}/a/b/f.txt`]: 'reported' });
    expect(await moved(all, () => etags.touch([at(`${S}/a/b/f.txt`)]))).toEqual(all.slice(0, 3));
    expect(await moved(all, () => walk(S))).toEqual([]);
  });

  test('a direct change right after a reported one is found', async () => {
    await etags.touch([at(`${S}/a/b/c.txt`)]);
    write({ [`${S}/a/b/c.txt`]: 'direct' });
    expect(await moved(all, () => walk(S))).toEqual(all.slice(0, 3));
  });

  test('the mtime gains a whole second at each change', async () => {
    let { modified } = await etagOf(S);
    for (let round = 0; round < 3; round++) {
      await etags.touch([at(`${S}/a/b/c.txt`)]);
      const next = (await etagOf(S)).modified;
      expect([next - modified >= 1000, next % 1000]).toEqual([true, 0]);
      modified = next;
    }
  });

  test('a MOVE moves both ends, and all below what it replaced, for every owner', async () => {
    const others = await etags.current(at(S, 'bob'));
    expect(await moved(all, () => etags.touch([at(`${S}/other/x`), at(`${S}/a`)]))).toEqual(all);
    expect(await etags.current(at(S, 'bob'))).not.toEqual(others);
  });

  test('a PROPPATCH leaves the folders below alone', async () => {
    expect(await moved(all, () => etags.touch([at(`${S}/a`)], { keepBelow: true }))).toEqual(all.slice(0, 2));
  });

  test('the folders that changed last are walked first', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => vi.useRealTimers());
    for (const folder of ['other', 'a']) {
      vi.setSystemTime(Date.now() + 60_000);
      write({ [`${S}/${folder}/new.txt`]: '' });
      await walk(S);
      tracker.listed.length = 0;
      await walk(S);
      expect(tracker.listed[1]).toBe(`${S}/${folder}`);
    }
  });

  test('a hidden file changes nothing', async () => {
    write({ [`${S}/a/.DAV/state`]: 'x' });
    expect(await moved(all, () => walk(S))).toEqual([]);
  });

  test('a folder that has gone is forgotten', async () => {
    const rows = async () => (await tracker.db.sql.selectFrom('folderStamps').select('folder').execute()).length;
    const before = await rows();
    rmSync(disk(`${S}/a`), { recursive: true });
    await walk(S);
    expect(await rows()).toBe(before - 2);
  });

  test('a write into a large folder lists nothing, and undoing it directly is still found', async () => {
    await tracker.db.sql.updateTable('folderStamps').set({ entries: RELIST.burst }).execute();
    write({ [`${S}/a/b/new.txt`]: '' });
    tracker.listed.length = 0;
    expect(await moved(all, () => etags.touch([at(`${S}/a/b/new.txt`)]))).toEqual(all.slice(0, 3));
    expect(tracker.listed).toEqual([]);
    rmSync(disk(`${S}/a/b/new.txt`));
    expect(await moved(all, () => walk(S))).toEqual(all.slice(0, 3));
  });

  test('an unreadable folder hides no other', async () => {
    tracker.beforeListing = async (folder) => {
      if (folder === `${S}/a`) throw new Error('403');
    };
    write({ [`${S}/other/d.txt`]: 'changed' });
    expect(await moved(all, async () => expect((await walk(S)).skipped).toBe(1))).toEqual([S, `${S}/other`]);
  });

  test('ETags are served, and writes recorded, while a walk is stuck', async () => {
    const held = tracker.hold(S);
    const walking = walk(S);
    const release = await held;
    expect(await moved(all, () => etags.touch([at(`${S}/a/b/c.txt`)]))).toEqual(all.slice(0, 3));
    release();
    await walking;
  });
});

describe('the first walk', () => {
  function backdate() {
    for (const path of [...all, `${S}/a/b/c.txt`, `${S}/other/d.txt`]) utimesSync(disk(path), 1e9, 1e9);
  }

  test('leaves an ETag that is newer than the files', async () => {
    backdate();
    expect(await moved([S], () => walk(S))).toEqual([]);
  });

  test.each([
    ['an overwrite', () => write({ [`${S}/a/b/c.txt`]: 'two' })],
    ['a removal', () => rmSync(disk(`${S}/a/b/c.txt`))],
  ])('finds %s made after the ETag was handed out', async (_name, change) => {
    backdate();
    await etagOf(S);
    // A file system's clock may trail the process's by a tick, so the change is dated explicitly.
    change();
    utimesSync(disk(`${S}/a/b`), new Date(), new Date());
    expect(await moved([S], () => walk(S))).toEqual([S]);
  });

  test('a write outside every tracked tree costs no listing and no row', async () => {
    tracker.listed.length = 0;
    await etags.touch([at(`${S}/a/b/c.txt`)]);
    expect([tracker.listed, etags.peek(at(S))]).toEqual([[], undefined]);
  });
});

describe('the end of a walk', () => {
  test('symbolic links that multiply are left after a few levels', async () => {
    for (const name of ['x', 'y']) symlinkSync('.', disk(`${S}/other/${name}`));
    const { folders, skipped } = await walk(`${S}/other`);
    expect([folders, skipped]).toEqual([15, 16]);
  });

  test('a plain chain of like folders is followed to the limit on depth', async () => {
    mkdirSync(disk(`${S}/other${'/a'.repeat(MAX_WALK_DEPTH + 2)}`), { recursive: true });
    expect(await walk(`${S}/other`)).toMatchObject({ folders: MAX_WALK_DEPTH + 1, skipped: 1 });
  });
});

test('a listing ignores order and the weakness of an ETag', async () => {
  const digestOf = async (...entries) => {
    const members = entries.map(([name, etag]) => ({ name, etag, isFolder: false }));
    const files = { list: () => [[{ name: '', isFolder: true }, ...members]] };
    return (await readListing(files, at(''), undefined)).digest;
  };
  expect(await digestOf(['a', 'W/"1"'], ['b', '"2"'])).toBe(await digestOf(['b', '"2"'], ['a', '"1"']));
  expect(await digestOf(['a', '"1"'], ['b', '"2"'])).not.toBe(await digestOf(['a', '"2"'], ['b', '"1"']));
});
