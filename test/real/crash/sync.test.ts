// SEEDS picks the tree and the moments of the kills.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { cleanUp, scratchFolder } from '../../support/cleanup.ts';
import { seeded, seedsToTry } from '../../support/seeded.ts';
import { passwordOf, writeFiles } from '../../support/site.ts';
import { run, spawnSidecar } from '../../support/spawn.ts';
import { required, startStore } from '../../support/stores.ts';
import { asFiles, differences, FOLDER, readTree, type Tree, visible } from './tree.ts';

const FILES = 40;
const KILLS_PER_DIRECTION = 4;
const FOLDERS = ['', 'reports/', 'reports/2031 Q1/', 'Bücher & Co/', 'raw/a/b/'];

/** Two trees of one seed share most of their paths, and differ in the size and content of each file. */
function treeOf({ random }, label: string): Tree {
  const tree = {};
  for (let index = 0; index < FILES; index++) {
    const folder = FOLDERS[index % FOLDERS.length];
    const line = `${createHash('sha256').update(`${label} ${index}`).digest('hex')}\n`;
    const name = index % 8 === 0 ? `${label} ${index}.txt` : `file ${index}.txt`;
    tree[folder + name] = line.repeat(1 + Math.floor(random() ** 4 * 30_000)) + label;
  }
  return tree;
}

const filesIn = (directory) =>
  Object.fromEntries(Object.entries(visible(readTree(directory))).filter(([, content]) => content !== FOLDER));

test.each(seedsToTry(1))(
  'rclone syncs both ways through two sidecars that keep being killed: SEEDS=%i',
  { timeout: 900_000 },
  async (seed) => {
    await cleanUp();
    const dice = seeded(seed);
    const [theirs, mine] = [treeOf(dice, 'alice'), treeOf(dice, 'bob')];
    const senderStore = await startStore('apache', { users: ['alice'], files: asFiles(theirs, 'alice/tree') });
    const receiverStore = await startStore('apache', { users: ['bob'] });
    const [sender, receiver] = await Promise.all(
      [senderStore, receiverStore].map(({ config }) => spawnSidecar({ config: { store: config } })),
    );
    await sender.json('share', 'create', 'tree', `bob@${receiver.host}`, '--user', 'alice', '--write');
    const [{ id }] = await receiver.json('inbox', 'list', '--user', 'bob');
    await receiver.json('inbox', 'accept', id, '--user', 'bob');

    const local = scratchFolder();
    let interrupt = new AbortController();
    const rclone = (...args) =>
      run(required('/usr/bin/rclone', 'rclone'), ['--config', join(local, 'rclone.conf'), ...args], {
        signal: interrupt.signal,
      });
    const login = ['user=bob', `pass=${passwordOf('bob')}`, '--obscure'];
    await rclone('config', 'create', 'received', 'webdav', `url=${receiver.url}/ocm/received`, ...login);
    await rclone('config', 'create', 'home', 'webdav', `url=${receiver.url}/dav/bob`, ...login);
    const shared = join(senderStore.directory, 'alice/tree');
    const copy = join(receiverStore.directory, 'bob/copy');

    /** Syncs until a run succeeds. Meanwhile one sidecar or the other is killed whenever a few more files have arrived. */
    async function sync(from: string, to: string, directory: string, before: Tree, after: Tree) {
      const flags = ['--size-only', '--retries=1', '--low-level-retries=1', '--transfers=2', '--tpslimit=40'];
      const remaining = () => differences(filesIn(directory), after).length;
      let kills = 0;
      let ended = false;
      const syncing = expect
        .poll(() => rclone('sync', from, to, ...flags), { timeout: 400_000, interval: 200 })
        .toMatchObject({ status: 0 })
        .finally(() => {
          ended = true;
        });
      syncing.catch(() => {});
      for (; kills < KILLS_PER_DIRECTION; kills++) {
        const target = remaining() - 1 - Math.floor(dice.random() * 4);
        while (!ended && remaining() > target) await sleep(20);
        if (ended) break;
        const victim = (kills + seed) % 2 ? sender : receiver;
        await victim.stop('SIGKILL');
        const files = Object.entries(filesIn(directory));
        const damaged = files.filter(([path, content]) => content !== before[path] && content !== after[path]);
        expect(damaged.map(([path]) => path)).toEqual([]);
        await victim.start();
        // After errors rclone waits seconds between requests, which a new run does not.
        interrupt.abort();
        interrupt = new AbortController();
      }
      await syncing;
      expect(kills, 'each sidecar must have been killed during the sync').toBeGreaterThanOrEqual(2);
      expect(differences(filesIn(directory), after)).toEqual([]);
      expect(await rclone('check', '--download', from, to)).toMatchObject({ status: 0 });
    }

    await sync('received:tree', 'home:copy', copy, {}, theirs);
    expect(differences(filesIn(shared), theirs)).toEqual([]);
    writeFiles(receiverStore.directory, asFiles(mine, 'bob/edited'));
    await sync('home:edited', 'received:tree', shared, theirs, mine);
  },
);
