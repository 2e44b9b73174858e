import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { dav, eventually } from '../sharing/received/pair.ts';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { passwordOf, writeFiles } from '../support/site.ts';
import { run, spawnSidecar } from '../support/spawn.ts';
import { required, startStore } from '../support/stores.ts';

const TOKEN_SECONDS = 3;
const ORIGINAL = { 'notes.txt': 'plans', 'a b/ü+%#;.bin': randomBytes(3_000_000), 'a b/deep/empty': '' };
const sha256 = (content) => createHash('sha256').update(content).digest('hex');
const local = scratchFolder();
let [storeA, a, b, environment] = [];

async function sidecarBeforeApache(user) {
  const store = await startStore('apache', { users: [user] });
  cleanUpLater(store.stop);
  return [store, await spawnSidecar({ config: { store: store.config, tokens: { lifetimeSeconds: TOKEN_SECONDS } } })];
}

// With no retries, so that rclone hides no failure.
const tryRclone = (...args) => run('rclone', [...args, '--retries=1', '--low-level-retries=1'], { env: environment });

async function rclone(...args) {
  const { status, stdout, stderr } = await tryRclone(...args);
  expect(status, stderr).toBe(0);
  return stdout.split('\n').filter(Boolean).sort();
}

/** Downloads the share and uploads new files, and compares both with the first server's disk. */
async function transferBothWays(round) {
  await rclone('copy', 'ocm:proj', join(local, `down-${round}`));
  for (const [path, content] of Object.entries(ORIGINAL)) {
    expect(sha256(readFileSync(join(local, `down-${round}`, path))), path).toBe(sha256(content));
  }
  const fresh = { 'small.txt': round, 'nested/large é.bin': randomBytes(2_000_000) };
  writeFiles(join(local, `up-${round}`), fresh);
  await rclone('copy', join(local, `up-${round}`), `ocm:proj/${round}`);
  for (const [path, content] of Object.entries(fresh)) {
    expect(sha256(readFileSync(join(storeA.directory, 'alice/proj', round, path))), path).toBe(sha256(content));
  }
}

beforeAll(async () => {
  required('/usr/bin/rclone', 'rclone');
  [[storeA, a], [, b]] = await Promise.all([sidecarBeforeApache('alice'), sidecarBeforeApache('bob')]);
  storeA.write(Object.fromEntries(Object.entries(ORIGINAL).map(([path, content]) => [`alice/proj/${path}`, content])));
  environment = {
    PATH: process.env.PATH,
    HOME: local,
    RCLONE_CONFIG_OCM_TYPE: 'webdav',
    RCLONE_CONFIG_OCM_URL: `${b.url}/ocm/received/`,
    RCLONE_CONFIG_OCM_USER: 'bob',
    RCLONE_CONFIG_OCM_PASS: (await run('rclone', ['obscure', passwordOf('bob')])).stdout.trim(),
  };
});

test('rclone works in a share between two Apache servers, across a token expiry and a restart, until it is revoked', async () => {
  const sent = await a.json('share', 'create', 'proj', `bob@${b.host}`, '--user', 'alice', '--write');
  const [pending] = await b.json('inbox', 'list', '--user', 'bob');
  expect(await rclone('lsf', 'ocm:')).toEqual([]);
  await b.json('inbox', 'accept', pending.id, '--user', 'bob');

  expect(await rclone('lsf', '-R', '--files-only', 'ocm:')).toEqual(
    Object.keys(ORIGINAL)
      .map((path) => `proj/${path}`)
      .sort(),
  );
  await transferBothWays('first');

  const exchanges = () =>
    a
      .output()
      .split('\n')
      .filter((line) => line.includes('/ocm/token')).length;
  const lapsed = Date.now() + (TOKEN_SECONDS + 1) * 1000;
  await eventually(() => expect(Date.now()).toBeGreaterThan(lapsed));
  const before = exchanges();
  expect(before).toBeGreaterThan(0);
  await transferBothWays('after-expiry');
  await eventually(() => expect(exchanges()).toBeGreaterThan(before));

  await Promise.all([a.restart(), b.restart()]);
  await transferBothWays('after-restart');
  await rclone('moveto', 'ocm:proj/first', 'ocm:proj/renamed');
  await rclone('purge', 'ocm:proj/after-expiry');
  expect(await rclone('lsf', 'ocm:proj')).toEqual(['a b/', 'after-restart/', 'notes.txt', 'renamed/']);

  expect((await dav(b, 'GET', `${pending.path}/notes.txt`)).text).toBe('plans');
  await a.json('share', 'revoke', sent.id);
  // 403 from the sender's refusal, or 404 if its notification came first.
  expect([403, 404]).toContain((await dav(b, 'GET', `${pending.path}/notes.txt`)).status);
  expect((await tryRclone('lsf', 'ocm:proj')).status).not.toBe(0);
}, 180_000);
