import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { createFolderEtags } from '../../../src/files/folder-etags/index.ts';
import { MIN_IDLE_MS } from '../../../src/files/folder-etags/scanner.ts';
import { startTracker } from './setup.ts';

const tracker = await startTracker({ store: { rescanSeconds: 1 }, log: { level: 'debug' } }, { watches: false });
const { at, etags, write, etagOf, logs } = tracker;
etags.start();

const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });
const walksOf = (root) => logs.filter((line) => line.path === `/alice/${root}` && line.folders);
const skip = (ms) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms, shouldAdvanceTime: true });

/** A share in use is the clock against which another is shown not to be walked. */
async function twoIntervals() {
  write({ 'clock/': '' });
  const before = walksOf('clock').length;
  etags.watch(at('clock'));
  await eventually(() => expect(walksOf('clock').length).toBeGreaterThan(before + 2));
}

afterEach(() => {
  tracker.beforeListing = async () => {};
});

test('a new share is walked once; a request wakes it; it goes idle again', async () => {
  write({ 'idle/a/f.txt': 'one' });
  etags.survey(at('idle'));
  await twoIntervals();
  expect(walksOf('idle')).toHaveLength(1);

  const before = await etagOf('idle');
  write({ 'idle/a/f.txt': 'changed' });
  etags.watch(at('idle'));
  await eventually(() => expect(walksOf('idle').length).toBeGreaterThan(1));
  expect(await etagOf('idle')).not.toEqual(before);

  const walks = walksOf('idle').length;
  skip(2 * MIN_IDLE_MS);
  await twoIntervals();
  expect(walksOf('idle')).toHaveLength(walks);
});

test('a tree that is too large shows in the lag and once in the log', async () => {
  write({ 'large/a/f.txt': '' });
  const lags = [];
  tracker.beforeListing = async (folder) => {
    if (folder !== 'large/a') return;
    vi.setSystemTime(Date.now() + 5000);
    lags.push(etags.lagSeconds());
  };
  skip(0);
  etags.watch(at('large'));
  await eventually(() => expect(walksOf('large').length).toBeGreaterThan(1));
  expect(lags[0]).toBeGreaterThanOrEqual(4);
  const warnings = walksOf('large').filter(({ level }) => level === 'warn' || level === 40);
  expect(warnings.map(({ msg }) => msg)).toEqual([expect.stringContaining('too large for store.rescanSeconds')]);
});

test('a share inside another is walked once, and a change in it reaches the outer one', async () => {
  write({ 'outer/inner/deep/f.txt': 'one', 'outer/g.txt': '' });
  for (const root of ['outer/inner', 'outer']) etags.watch(at(root));
  await eventually(() => expect([walksOf('outer').length, walksOf('outer/inner').length]).not.toContain(0));
  expect([walksOf('outer')[0].folders, walksOf('outer/inner')[0].folders]).toEqual([1, 2]);
  const before = await etagOf('outer');
  write({ 'outer/inner/deep/f.txt': 'changed' });
  await eventually(async () => expect(await etagOf('outer')).not.toEqual(before));
});

test('a small share is walked while more large ones are stuck than there are walks at once', async () => {
  const large = ['l1', 'l2', 'l3'];
  write(Object.fromEntries([...large, 'small'].map((root) => [`${root}/`, ''])));
  const stuck = await startTracker({ store: { rescanSeconds: 1, directory: tracker.site.files } }, { watches: false });
  const listerOf = (space) => ({
    ...stuck.listerOf(space),
    async *list(path, options) {
      if (large.includes(path[0])) await new Promise((_, reject) => options.cancel.addEventListener('abort', reject));
      yield* stuck.listerOf(space).list(path, options);
    },
  });
  const scanner = createFolderEtags({ ...stuck, listerOf });
  scanner.start();
  for (const root of [...large, 'small']) scanner.watch(stuck.at(root));
  await eventually(() => expect(stuck.listed).toContain('small'));
  await scanner.stop();
});

test('shares that have not changed for long are walked last', async () => {
  const roots = ['old1', 'old2', 'old3', 'recent'];
  const busy = await startTracker({ store: { rescanSeconds: 3600 } }, { watches: false });
  busy.write(Object.fromEntries(roots.map((root) => [`${root}/`, ''])));
  for (const root of roots.slice(0, 3)) utimesSync(join(busy.site.files, 'alice', root), 1e9, 1e9);
  // The first walk gives each folder its mtime, and later ones keep it.
  for (const root of roots) await busy.walk(root);
  busy.etags.start();
  for (const root of roots) busy.etags.watch(busy.at(root));
  const scans = () => busy.db.sql.selectFrom('folderScans').selectAll().execute();
  await eventually(async () => expect(await scans()).toHaveLength(4));
  busy.listed.length = 0;
  busy.jobs.clock.advanceTo(busy.jobs.clock.now() + 3000_000);
  await eventually(() => expect(busy.listed).toHaveLength(4));
  // Two walks run at once.
  expect(busy.listed.slice(0, 2)).toContain('recent');
});

test('a missing root is logged, and walked once it is back', async () => {
  etags.watch(at('late'));
  await eventually(() => expect(logs.some(({ path, reason }) => path === '/alice/late' && reason)).toBe(true));
  write({ 'late/': '' });
  await eventually(() => expect(walksOf('late')).not.toEqual([]));
});

test('stopping ends a walk that waits for the store', async () => {
  let waiting = null;
  const asked = new Promise((resolve) => {
    waiting = resolve;
  });
  const stat = async () => ({ name: 'stuck', isFolder: true });
  async function* list(_path, { cancel: signal }) {
    yield await new Promise((_resolve, reject) => waiting(signal.addEventListener('abort', reject)));
  }
  const stuck = createFolderEtags({ ...tracker, listerOf: () => ({ stat, list }) });
  stuck.start();
  stuck.watch(at('stuck'));
  await asked;
  await expect(stuck.stop()).resolves.toBeUndefined();
});
