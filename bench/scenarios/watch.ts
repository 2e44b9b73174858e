import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { configSchema } from '../../src/config/schema.ts';
import { readMasterKey } from '../../src/crypto/key-files.ts';
import { Tokens } from '../../src/sharing/sent/tokens.ts';
import { passOn, startRelay } from '../../test/support/relay.ts';
import { writeFiles } from '../../test/support/site.ts';
import { spawnSidecar } from '../../test/support/spawn.ts';
import { fillDatabase, sentCopy } from '../copy-shares.ts';
import { openShare, startBenchStore } from '../rig.ts';
import { type Options, type Row, type Scenario, under } from '../scenario.ts';
import { figure, milliseconds, spread } from '../stats.ts';
import { residentMiB } from '../usage.ts';

const FILES = ['a.txt', 'one/b.txt', 'one/deep/c.txt', 'two/d.txt', 'three/e.txt'];
/** So short that the slow walk is running at its full rate while requests are counted. */
const RESCAN_SECONDS = 2;
const POLL_EVERY_MS = 30_000;
const CHANGES = 10;

async function until(check: () => Promise<boolean>) {
  const deadline = performance.now() + 600_000;
  while (!(await check())) {
    assert.ok(performance.now() < deadline, `never true: ${check}`);
    await sleep(20);
  }
}

/** Gives one function for each share, which asks for its root's ETag as a polling peer does. */
async function addShares(sidecar, directory: string, count: number) {
  writeFiles(directory, { 'alice/bench/': '' });
  await openShare(sidecar);
  await sidecar.stop();
  for (let number = 1; number <= count; number++)
    writeFiles(join(directory, `alice/folder-${number}`), Object.fromEntries(FILES.map((path) => [path, 'text'])));
  const shares = fillDatabase(sidecar, (copy, db) => {
    copy('sentShares', count, sentCopy("'alice'"));
    return db.prepare("select id, path from sentShares where path != '/bench'").all();
  });
  await sidecar.start();
  const tokens = new Tokens(readMasterKey(configSchema.parse(sidecar.input)));
  return shares.map(({ id, path }) => {
    const authorization = `Bearer ${tokens.issue({ shareId: id, expiresAt: Date.now() + 3600_000 })}`;
    async function etag() {
      const reply = await fetch(`${sidecar.url}/ocm/dav/`, {
        method: 'PROPFIND',
        headers: { authorization, depth: '0' },
      });
      const found = /getetag>([^<]+)</.exec(await reply.text())?.[1];
      assert.ok(reply.status === 207 && found, `no ETag in a ${reply.status}`);
      return found;
    }
    return { etag, file: join(directory, 'alice', path, 'one/deep/c.txt') };
  });
}

async function measure({ quick }: Options, isEmbedded: boolean): Promise<Row> {
  const store = isEmbedded ? undefined : await startBenchStore();
  let storeRequests = 0;
  const relay =
    store &&
    (await startRelay(store.port, (relayed) => {
      storeRequests++;
      return passOn(relayed);
    }));
  const remote = store && {
    ...store.config,
    url: `http://127.0.0.1:${relay.port}/dav/`,
    watchDirectory: store.directory,
  };
  const sidecar = await spawnSidecar({
    users: ['alice'],
    config: { store: { ...remote, rescanSeconds: RESCAN_SECONDS } },
  });
  const shares = await addShares(sidecar, store?.directory ?? sidecar.files, quick ? 200 : 2000);
  const operator = `Bearer ${readMasterKey(configSchema.parse(sidecar.input)).operatorCredential}`;
  const status = async () =>
    (await fetch(`${sidecar.url}/ocm/api/v1/store/watch`, { headers: { authorization: operator } })).json();

  let polls = 0;
  let polledAt = Number.NEGATIVE_INFINITY;
  async function pollIfDue() {
    if (performance.now() - polledAt < POLL_EVERY_MS) return;
    polledAt = performance.now();
    for (const { etag } of shares) await etag();
    polls += shares.length;
  }
  const setUpMs = await milliseconds(() =>
    until(async () => (await pollIfDue().then(status)).watchedShares === shares.length),
  );
  const figures = [`${figure((await status()).folders)} folders watched after ${figure(setUpMs / 1000)} s`];
  const checks = [];

  if (store) {
    // A poll is one request to the store. Whatever else arrives there is the sidecar's own.
    const [before, startedAt] = [storeRequests - polls, performance.now()];
    await until(() => pollIfDue().then(() => performance.now() - startedAt > (quick ? 20_000 : 30_000)));
    const perMinute = ((storeRequests - polls - before) * 60_000) / (performance.now() - startedAt);
    figures.push(`${figure(perMinute)} store requests a minute beside the polls`);
    checks.push(under(perMinute, 100, 'requests a minute'));
  }

  const delays = [];
  for (let change = 0; change < CHANGES; change++) {
    const { etag, file } = shares[Math.floor((change * shares.length) / CHANGES)];
    const before = await etag();
    writeFileSync(file, 'changed on the disk');
    delays.push(await milliseconds(() => until(async () => (await etag()) !== before)));
  }
  assert.equal((await status()).walkedShares, 0);
  figures.push(
    `a change shows after ${spread(delays, 'ms')}`,
    `memory: ${figure(residentMiB(sidecar.process.pid))} MiB`,
  );
  checks.push(under(Math.max(...delays), 2000, 'ms'));
  await sidecar.stop();
  const where = isEmbedded ? 'in the embedded store' : 'with `store.watchDirectory`';
  return { work: `${figure(shares.length)} polled shares of five folders, ${where}`, figures, checks };
}

export const watch: Scenario = async (options) => [await measure(options, false), await measure(options, true)];
