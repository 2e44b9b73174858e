import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, createReadStream, existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { dav } from '../sharing/received/pair.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { startStore } from '../support/stores.ts';

const FILES = 5000;
const MiB = 1024 * 1024;
const PATIENCE_MS = 30 * 60_000;

async function sidecarBeforeNginx(user) {
  const store = await startStore('nginx', { users: [user] });
  return [store, await spawnSidecar({ config: { store: store.config } })];
}

/** Hidden ones too, so that a leftover shows. */
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).filter((path) => statSync(join(folder, path)).isFile());

async function checksumsOf(folder) {
  const sums = {};
  for (const path of filesIn(folder)) {
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(join(folder, path), { highWaterMark: MiB })) hash.update(chunk);
    sums[path] = hash.digest('hex');
  }
  return sums;
}

test(
  'a copy of 5,000 files and one of 1 GiB, killed half-way, finishes with matching checksums',
  async () => {
    const [[storeA, a], [storeB, b]] = await Promise.all([sidecarBeforeNginx('alice'), sidecarBeforeNginx('bob')]);
    const [source, target] = [join(storeA.directory, 'alice/data'), join(storeB.directory, 'bob/in/data')];
    const small = Array.from({ length: FILES }, (_, n) => [
      `alice/data/${n % 50}/${n}.bin`,
      randomBytes(1 + (n % 4096)),
    ]);
    storeA.write(Object.fromEntries(small));
    for (let written = 0; written < 1024; written += 16)
      appendFileSync(join(source, 'large.bin'), randomBytes(16 * MiB));

    await a.json('share', 'create', 'data', `bob@${b.host}`, '--user', 'alice', '--protocol', 'datatx');
    const [share] = await b.json('inbox', 'list', '--user', 'bob');
    const { id } = await b.json('inbox', 'copy', share.id, 'in/data', '--user', 'bob', '--detach');
    const until = (holds) =>
      vi.waitUntil(
        async () => {
          const job = JSON.parse((await dav(b, 'GET', `/ocm/api/v1/copies/${id}`)).text);
          return (holds(job) || job.finishedAt) && job;
        },
        { timeout: PATIENCE_MS, interval: 100 },
      );

    // The small files hold 10 MiB, so the large one is under way.
    await until(({ bytesDone }) => bytesDone > 64 * MiB);
    await b.stop('SIGKILL');
    expect(existsSync(join(target, 'large.bin'))).toBe(false);

    await b.start();
    await until(({ filesDone }) => filesDone > FILES / 2);
    await b.stop('SIGKILL');
    const finished = filesIn(target);
    expect(finished.length).toBeGreaterThan(FILES / 2);
    expect(finished.length).toBeLessThan(FILES);
    const stampOf = (path) => `${statSync(join(target, path)).ino} ${statSync(join(target, path)).mtimeMs}`;
    const stamps = finished.map(stampOf);

    await b.start();
    const job = await until(() => false);
    expect(job).toMatchObject({ state: 'done', filesDone: FILES + 1, filesFailed: 0, bytesDone: job.bytesTotal });
    expect(await checksumsOf(target)).toEqual(await checksumsOf(source));
    expect(finished.map(stampOf)).toEqual(stamps);
  },
  PATIENCE_MS,
);
