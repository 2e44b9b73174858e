import {
  closeSync,
  linkSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  watch,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { startTracker } from './setup.ts';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, watch: vi.fn(fs.watch) };
});

// No walk comes by itself within a test, so only an event can explain what is found.
const INTERVAL_MS = 3600_000;
const tracker = await startTracker({ store: { rescanSeconds: INTERVAL_MS / 1000 }, log: { level: 'debug' } });
const { at, etags, write, etagOf, logs, listed } = tracker;
etags.start();

const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });
const disk = (path) => join(tracker.site.files, 'alice', path);
const walks = () => logs.filter((line) => line.path === `/alice/${S}` && line.folders).length;
const reasons = () => logs.filter((line) => line.path === `/alice/${S}` && line.reason).map(({ reason }) => reason);
const { clock } = tracker.jobs;
const passIntervals = (count) => clock.advanceTo(clock.now() + count * INTERVAL_MS);

async function use() {
  etags.watch(at(S));
  await eventually(() => expect(walks()).toBe(1));
}

async function shows(change, folder = S) {
  const before = await etagOf(folder);
  change();
  await eventually(async () => expect(await etagOf(folder)).not.toEqual(before));
}

let count = 0;
let S = '';
beforeEach(() => {
  S = `share${count++}`;
  write({ [`${S}/a/b/c.txt`]: 'one', [`${S}/other/d.txt`]: 'd' });
});
afterEach(() => {
  tracker.beforeListing = async () => {};
  tracker.asListed = (batch) => batch;
});

test('each kind of change shows without a walk, and only its folder is listed', async () => {
  await use();
  const other = await etagOf(`${S}/other`);
  listed.length = 0;
  await shows(() => write({ [`${S}/a/b/c.txt`]: 'changed', [`${S}/other/.htaccess`]: 'hidden' }));
  await shows(() => renameSync(disk(`${S}/a/b/c.txt`), disk(`${S}/a/b/e.txt`)));
  await shows(() => rmSync(disk(`${S}/a/b/e.txt`)));
  expect([walks(), [...new Set(listed)], await etagOf(`${S}/other`)]).toEqual([1, [`${S}/a/b`], other]);
});

test.each([
  ['moved in', () => renameSync(disk(`${S}-outside`), disk(`${S}/a/new`)), 'a/new/deep'],
  ['reached by a link', () => symlinkSync(disk(`${S}-outside`), disk(`${S}/a/new`)), 'a/new/deep'],
  [
    'put in the place of another',
    () => {
      rmSync(disk(`${S}/a`), { recursive: true });
      write({ [`${S}/a/b/deep/f.txt`]: 'one' });
    },
    'a/b/deep',
  ],
])('a tree that is %s is watched from then on', async (_name, change, deepest) => {
  write({ [`${S}-outside/deep/f.txt`]: 'one' });
  await use();
  await shows(change);
  await eventually(() => expect(listed).toContain(`${S}/${deepest}`));
  await shows(() => write({ [`${S}/${deepest}/f.txt`]: 'changed' }), `${S}/${deepest}`);
  expect([walks(), reasons()]).toEqual([1, []]);
});

test('links that lead in a circle are followed once', async () => {
  await use();
  const { folders } = await etags.watchStatus();
  await shows(() => {
    for (const name of ['x', 'y']) symlinkSync('.', disk(`${S}/other/${name}`));
  });
  await eventually(() => expect(listed).toEqual(expect.arrayContaining([`${S}/other/x`, `${S}/other/y`])));
  await shows(() => write({ [`${S}/other/d.txt`]: 'changed' }));
  await shows(() => write({ [`${S}/a/b/c.txt`]: 'changed' }));
  expect((await etags.watchStatus()).folders).toBe(folders + 2);
});

test('a folder is listed again until a store that fails, or that caches, shows the change', async () => {
  await use();
  let tries = 0;
  tracker.beforeListing = async (folder) => {
    if (folder === `${S}/a` && ++tries === 1) throw new Error('503');
  };
  tracker.asListed = (batch) => batch.filter(({ name }) => name !== 'late.txt' || tries > 2);
  await shows(() => write({ [`${S}/a/late.txt`]: 'late' }));
  expect([tries, walks(), reasons()]).toEqual([3, 1, []]);
});

test("an overflow of the kernel's queue is noticed, and what it lost is found by a walk", async () => {
  await use();
  const queueLength = Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'latin1'));
  await shows(() => {
    // The kernel merges an event with the one before it, so two files take turns.
    const files = ['1', '2'].map((name) => openSync(disk(`${S}/other/.ht${name}`), 'w'));
    for (let index = 0; index < queueLength; index++) writeSync(files[index % 2], 'x');
    for (const file of files) closeSync(file);
    write({ [`${S}/a/b/c.txt`]: 'its event is lost' });
  });
  await eventually(() => expect(walks()).toBe(2));
  expect(logs.filter(({ msg }) => /overflowed/.test(msg))).toHaveLength(1);
  expect((await etags.watchStatus()).overflows).toBe(1);
  await shows(() => write({ [`${S}/a/b/c.txt`]: 'watched again' }));
});

test('a share goes idle and gives its watches back', async () => {
  await use();
  passIntervals(11);
  await eventually(async () => expect(await etags.watchStatus()).toMatchObject({ folders: 0, watchedShares: 0 }));
});

test('a share that meets the limit on watches says so, frees its watches, and is walked', async () => {
  watch.mockImplementationOnce(watch.getMockImplementation()).mockImplementationOnce(() => {
    throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
  });
  await use();
  await eventually(() => expect(reasons()).toEqual([expect.stringContaining('fs.inotify.max_user_watches')]));
  expect(await etags.watchStatus()).toMatchObject({ folders: 0, walkedShares: 1, reason: reasons()[0] });
  await shows(() => {
    write({ [`${S}/a/b/c.txt`]: 'changed' });
    passIntervals(1);
  });
});

test('a share is not watched where the store lists other files than the disk has', async () => {
  tracker.asListed = (batch) => batch.map((entry) => (entry.name === 'c.txt' ? { ...entry, size: 99 } : entry));
  await use();
  await eventually(() => expect(reasons()).toEqual([expect.stringContaining('missing or different')]));
});

test('the slow walk finds a change that raises no event, and the share is walked from then on', async () => {
  linkSync(disk(`${S}/a/b/c.txt`), disk(`${S}-link.txt`));
  await use();
  await shows(() => {
    write({ [`${S}-link.txt`]: 'changed through another name' });
    passIntervals(11);
    etags.watch(at(S));
  });
  await eventually(() => expect(reasons()).toEqual([expect.stringContaining('no file event')]));
});
