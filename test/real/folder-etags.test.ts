import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { startTracker } from '../files/folder-etags/setup.ts';
import { createDatabase, startPostgres } from '../support/postgres.ts';
import { STORE_KINDS, startStore } from '../support/stores.ts';

const FILES = { 'alice/S/a/b/c.txt': 'one', 'alice/S/other/d.txt': 'd', 'alice/loop/f.txt': '' };
const FOLDERS = ['S', 'S/a', 'S/a/b', 'S/other'];
const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 50 });

test.each(STORE_KINDS)('on %s, the walk finds a deep change, holds still, and ends on a loop', async (kind) => {
  const store = await startStore(kind, { files: FILES });
  const { walk, moved } = await startTracker({ store: store.config });
  await walk('S');
  store.write({ 'alice/S/a/b/c.txt': 'changed' });
  expect(await moved(FOLDERS, () => walk('S'))).toEqual(FOLDERS.slice(0, 3));
  // Apache's ETag turns from weak to strong when the file is a second old.
  const since = Date.now();
  await eventually(() => expect(Date.now() - since).toBeGreaterThan(1100));
  expect(await moved(FOLDERS, () => walk('S'))).toEqual([]);

  for (const name of ['x', 'y']) symlinkSync('.', join(store.directory, 'alice/loop', name));
  expect((await walk('loop')).folders).toBeLessThan(40);

  await store.halt();
  expect(await moved(FOLDERS, () => expect(walk('S')).rejects.toMatchObject({ status: 503 }))).toEqual([]);
});

test('replicas agree on stamps, walk one at a time, and take over from each other', async () => {
  const store = await startStore('nginx', { files: FILES });
  const database = await createDatabase(await startPostgres());
  const config = { database, masterKey: 'k'.repeat(40), store: { ...store.config, rescanSeconds: 1 } };
  const [one, two] = [await startTracker(config), await startTracker(config)];
  const agreed = async () => {
    const stamp = await one.etagOf('S');
    expect(await two.etagOf('S')).toEqual(stamp);
    return stamp;
  };

  const [first, second] = await Promise.all([one.etagOf('S'), two.etagOf('S')]);
  expect(second).toEqual(first);
  await two.etags.touch([two.at('S/a/b/c.txt')]);
  await eventually(async () => expect(await agreed()).not.toEqual(first));

  // While the first is held in its walk, the second walks another share three times and never this one.
  const held = one.hold('S');
  one.etags.start();
  one.etags.watch(one.at('S'));
  const release = await held;
  two.etags.start();
  for (const root of ['S', 'loop']) two.etags.watch(two.at(root));
  await eventually(() => expect(two.listed.filter((folder) => folder === 'loop').length).toBeGreaterThan(2));
  expect(two.listed).not.toContain('S');

  release();
  await one.etags.stop();
  await eventually(() => expect(two.listed.filter((folder) => folder === 'S').length).toBeGreaterThan(1));
  const before = await two.etagOf('S');
  writeFileSync(join(store.directory, 'alice/S/a/b/c.txt'), 'changed directly');
  await eventually(async () => expect(await agreed()).not.toEqual(before));
});
