import { afterEach, expect, test, vi } from 'vitest';
import { createChanges } from '../../../src/files/folder-etags/index.ts';
import { MIN_IDLE_MS } from '../../../src/files/folder-etags/scanner.ts';
import { at, startTracker } from './setup.ts';

const tracker = await startTracker({ store: { rescanSeconds: 1 }, log: { level: 'debug' } });
const { changes, write, stamp, logs } = tracker;
changes.start();

const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });
const walksOf = (root) => logs.filter((line) => line.path === `/alice/${root}` && line.folders);
const skip = (ms) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + ms, shouldAdvanceTime: true });

/** A share in use is the clock against which another is shown not to be walked. */
async function twoIntervals() {
  write({ 'clock/': '' });
  const before = walksOf('clock').length;
  changes.watch('alice', at('clock'));
  await eventually(() => expect(walksOf('clock').length).toBeGreaterThan(before + 2));
}

afterEach(() => {
  tracker.beforeListing = async () => {};
});

test('a new share is walked once; a request wakes it; it goes idle again', async () => {
  write({ 'idle/a/f.txt': 'one' });
  changes.survey('alice', at('idle'));
  await twoIntervals();
  expect(walksOf('idle')).toHaveLength(1);

  const before = await stamp('idle');
  write({ 'idle/a/f.txt': 'changed' });
  changes.watch('alice', at('idle'));
  await eventually(() => expect(walksOf('idle').length).toBeGreaterThan(1));
  expect(await stamp('idle')).not.toEqual(before);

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
    lags.push(changes.lagSeconds());
  };
  skip(0);
  changes.watch('alice', at('large'));
  await eventually(() => expect(walksOf('large').length).toBeGreaterThan(1));
  expect(lags[0]).toBeGreaterThanOrEqual(4);
  const warnings = walksOf('large').filter(({ level }) => level === 'warn' || level === 40);
  expect(warnings.map(({ msg }) => msg)).toEqual([expect.stringContaining('too large for store.rescanSeconds')]);
});

test('a missing root is logged, and walked once it is back', async () => {
  changes.watch('alice', at('late'));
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
  async function* list(_user, _path, { signal }) {
    yield await new Promise((_resolve, reject) => waiting(signal.addEventListener('abort', reject)));
  }
  const stuck = createChanges({ ...tracker, store: { stat, list } });
  stuck.start();
  stuck.watch('alice', at('stuck'));
  await asked;
  await expect(stuck.stop()).resolves.toBeUndefined();
});
