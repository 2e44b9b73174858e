import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { sshPublicKey } from '../http/api/client.ts';
import { freePort } from '../support/ports.ts';
import { basic, writeFiles } from '../support/site.ts';
import { BIN, spawnSidecar } from '../support/spawn.ts';

let ann;
let bob;
let bobsAddress;

beforeAll(async () => {
  const files = { 'ann/Plans 100%/a.txt': 'first', 'ann/Plans 100%/deep/b.txt': 'second', 'ann/data/c.txt': 'third' };
  const sftp = { listen: `127.0.0.1:${await freePort()}` };
  [ann, bob] = await Promise.all([
    spawnSidecar({ users: ['ann'], files, config: { sftp } }),
    spawnSidecar({
      users: ['bob'],
      config: { users: { bob: { name: 'Bob \x1b[2J\u202e\x9bBuilder', groups: ['lab'] } } },
    }),
  ]);
  bobsAddress = `bob@${bob.host}`;
});

const asAnn = (...words) => ann.json(...words, '--user', 'ann');
const asBob = (...words) => bob.json(...words, '--user', 'bob');
const get = (path, authorization = basic('bob')) => fetch(bob.url + path, { headers: { authorization } });

async function shared(path, ...options) {
  const sent = await asAnn('share', 'create', path, bobsAddress, ...options);
  const [received] = await asBob('inbox', 'list');
  return { sent, received };
}

test("a recipient's changes are listed, rolled back and restored, within a quota", async () => {
  writeFiles(ann.files, { 'ann/undo/a.txt': 'good', 'ann/undo/b.txt': 'bee' });
  const { sent, received } = await shared('undo', '--write', '--quota', '1K');
  await asBob('inbox', 'accept', received.id);
  const change = async (method, name, body) =>
    (await fetch(`${bob.url}${received.path}/${name}`, { method, body, headers: { authorization: basic('bob') } }))
      .status;
  const statuses = [
    await change('PUT', 'a.txt', 'bad'),
    await change('DELETE', 'b.txt'),
    await change('PUT', 'c', 'x'.repeat(1022)),
  ];
  expect([sent.quota, statuses]).toEqual([1024, [204, 204, 507]]);
  expect(await ann.json('share', 'activity', sent.id)).toMatchObject([
    { action: 'removed', path: '/b.txt', by: bobsAddress },
    { action: 'wrote', path: '/a.txt' },
  ]);

  const [deleted] = await asAnn('trash', 'list');
  await asAnn('trash', 'restore', deleted.id, '--to', 'undo/b.txt');
  const plan = await ann.json('share', 'rollback', sent.id, '--to', '1h', '--dry-run');
  expect(plan).toMatchObject([
    { action: 'leave', path: '/b.txt' },
    { action: 'restore', path: '/a.txt' },
  ]);
  expect(await ann.json('share', 'rollback', sent.id, '--to', '1h')).toEqual(plan);
  expect(['a.txt', 'b.txt'].map((name) => readFileSync(join(ann.files, 'ann/undo', name), 'utf8'))).toEqual([
    'good',
    'bee',
  ]);
  expect(await asAnn('trash', 'purge')).toEqual({ purged: 1 });
});

test('a folder is shared, accepted, read, changed and revoked', async () => {
  const { sent, received } = await shared('Plans 100%', '--expires', '2 weeks');
  expect(sent).toMatchObject({ state: 'sent', path: '/Plans 100%', shareWith: bobsAddress, write: false });
  expect(received).toMatchObject({ name: 'Plans 100%', sender: `ann@${ann.host}`, state: 'pending' });
  expect(received.path).toBe('/ocm/received/Plans%20100%25');
  expect(Date.parse(received.expiresAt)).toBeGreaterThan(Date.now() + 13 * 86_400_000);

  const accepted = await bob.command('inbox', 'accept', received.id, '--user', 'bob');
  expect(accepted.stdout).toContain(bob.url + received.path);
  expect(await (await get(`${received.path}/a.txt`)).text()).toBe('first');

  const updated = await ann.json('share', 'update', sent.id, '--write', '--expires', 'never');
  expect([updated.write, updated.expiresAt]).toEqual([true, undefined]);
  expect(await ann.json('share', 'update', sent.id, '--reshare')).toMatchObject({ write: true, reshare: true });
  expect(await asBob('inbox', 'reshare', received.id, `ann@${ann.host}`)).toEqual({ state: 'sent' });
  expect(await ann.json('share', 'update', sent.id, '--read-only')).toMatchObject({ write: false, reshare: true });

  expect(await ann.json('share', 'revoke', sent.id)).toMatchObject({ state: 'revoked' });
  expect((await get(`${received.path}/a.txt`)).ok).toBe(false);
  expect((await ann.command('share', 'list')).stdout).toMatch(
    new RegExp(`^${sent.id} +ann +/Plans 100% .* revoked`, 'm'),
  );
});

test('a copy reports what it did, and each file that it would not overwrite', async () => {
  const { received } = await shared('Plans 100%', '--protocol', 'datatx');
  expect((await bob.command('inbox', 'copy', received.id, '../out', '--user', 'bob')).status).toBe(1);
  expect(await asBob('inbox', 'show', received.id)).toMatchObject({ state: 'pending' });

  expect(await asBob('inbox', 'copy', received.id, 'in')).toMatchObject({ state: 'done', filesDone: 2, bytesDone: 11 });
  expect(readFileSync(join(bob.files, 'bob/in/deep/b.txt'), 'utf8')).toBe('second');

  writeFiles(bob.files, { 'bob/mine/a.txt': 'my own work' });
  const refused = await bob.command('inbox', 'copy', received.id, 'mine', '--user', 'bob');
  expect([refused.status, refused.stdout]).toEqual([
    1,
    expect.stringMatching(/^Kept 1 file.*a\.txt: .*Copied 1 of 2/s),
  ]);
  expect(readFileSync(join(bob.files, 'bob/mine/a.txt'), 'utf8')).toBe('my own work');

  const job = await asBob('inbox', 'copy', received.id, 'mine', '--overwrite', '--detach');
  expect(await asBob('copy', 'watch', job.id)).toMatchObject({ state: 'done' });
  expect(readFileSync(join(bob.files, 'bob/mine/a.txt'), 'utf8')).toBe('first');
  expect((await asBob('copy', 'list')).map(({ state }) => state)).toEqual(['done', 'failed', 'done']);
});

test('a mirror fetches what has changed, and moves what the sender removed to the trash', async () => {
  const [share] = await asBob('inbox', 'list');
  expect((await bob.command('inbox', 'copy', share.id, 'm', '--every', '1h', '--user', 'bob')).stderr).toContain(
    '--mirror',
  );
  const send = (method, name) =>
    fetch(`${ann.url}/dav/ann/Plans%20100%25/deep/${name}`, { method, headers: { authorization: basic('ann') } });
  await send('PUT', 'old.txt');
  const mirror = await asBob('inbox', 'copy', share.id, 'm', '--mirror', '--every', '1h', '--delete');
  expect(mirror).toMatchObject({ state: 'done', filesDone: 3, everySeconds: 3600, nextRunAt: expect.any(String) });
  await send('DELETE', 'old.txt');
  expect(await asBob('copy', 'run', mirror.id)).toMatchObject({ state: 'done', filesDone: 0, filesDeleted: 1 });
  expect((await asBob('trash', 'list')).map(({ path }) => path)).toContain('/m/deep/old.txt');
});

test('a copy that cannot go on is cancelled by Ctrl-C, or by its id', async () => {
  const [share] = await asBob('inbox', 'list');
  ann.process.kill('SIGSTOP');
  try {
    const copying = spawn(process.execPath, [
      BIN,
      'inbox',
      'copy',
      share.id,
      'slow',
      '-u',
      'bob',
      '-c',
      bob.configFile,
    ]);
    const exited = once(copying, 'exit');
    expect(String(await once(copying.stderr, 'data'))).toContain('Ctrl-C cancels it');
    copying.kill('SIGINT');
    expect([await text(copying.stdout), await exited]).toEqual([expect.stringContaining('cancelled'), [1, null]]);

    const job = await asBob('inbox', 'copy', share.id, 'slower', '--detach');
    await asBob('copy', 'cancel', job.id);
    expect((await asBob('copy', 'list')).slice(0, 2)).toMatchObject([{ state: 'cancelled' }, { state: 'cancelled' }]);
  } finally {
    ann.process.kill('SIGCONT');
  }
});

test('a key from a file makes an SSH share show its commands', async () => {
  const file = join(bob.folder, 'id.pub');
  writeFileSync(file, `${sshPublicKey()}\r\n`);
  const key = await asBob('user', 'key', 'add', file);
  const { received } = await shared('data', '--protocol', 'webdav', '--protocol', 'ssh');
  expect(received.protocols).toEqual(['webdav', 'ssh']);
  const { stdout } = await bob.command('inbox', 'accept', received.id, '--user', 'bob');
  expect(stdout).toMatch(/sftp -P \d+ \w+@127\.0\.0\.1.*sshfs -p/s);

  await asBob('user', 'key', 'remove', key.fingerprint);
  expect(await asBob('user', 'key', 'list')).toEqual([]);
  writeFileSync(file, '-----BEGIN OPENSSH PRIVATE KEY-----\nb3Bl\n');
  expect(await bob.command('user', 'key', 'add', file, '-u', 'bob')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/private key/),
  });
});

test('an invite pasted in pieces makes a contact, whose name cannot steer the terminal', async () => {
  const { invite, link } = await asBob('invite', 'create');
  expect(link).toContain(`${bob.url}/ocm/ui/wayf?token=`);
  await asAnn('invite', 'accept', invite.slice(0, 20), invite.slice(20));
  expect(await asAnn('contact', 'list')).toMatchObject([{ address: bobsAddress }]);
  expect(await asBob('invite', 'list')).toMatchObject([{ state: 'accepted' }]);

  const outputs = [
    ann.command('contact', 'list', '-u', 'ann'),
    bob.command('user', 'list'),
    bob.command('user', 'list', '--json'),
  ];
  for (const { stdout } of await Promise.all(outputs)) {
    expect(stdout).toContain('Builder');
    expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
  }
  await asAnn('contact', 'remove', bobsAddress);
  expect(await asAnn('contact', 'list')).toEqual([]);
});

test('an app password opens received shares until it is revoked', async () => {
  const { id, password } = await asBob('user', 'password', 'create', 'phone', '--expires', '30d');
  expect(await (await get('/ocm/received/data/c.txt', basic('bob', password))).text()).toBe('third');
  await asBob('user', 'password', 'revoke', id);
  expect((await get('/ocm/received/data/c.txt', basic('bob', password))).status).toBe(401);
});

test('a peer is inspected, replayed and forgotten, and takes a rotated key', async () => {
  const { stdout } = await bob.command('peer', 'inspect', ann.url);
  expect(stdout).toMatch(/exchange-token.*Ed25519.*Dialect +ocm-sidecar.*RFC 9421.*Nothing blocks sharing/is);
  expect((await bob.command('peer', 'test', ann.host)).stdout).toMatch(/^ok +discovery \(section 5\.2 .*Failed: 0\./s);
  expect((await bob.json('peer', 'sync', ann.host)).entries).toBeGreaterThan(0);
  await bob.json('peer', 'forget', ann.host);
  expect(await bob.json('peer', 'list')).not.toContainEqual(expect.objectContaining({ host: ann.host }));

  const unlisted = await ann.command('share', 'create', 'data', 'lab', '--federation', 'mesh', '--user', 'ann');
  expect(unlisted.stderr).toContain('There is no federation "mesh"');

  const { keyId } = await ann.json('keys', 'rotate');
  expect(await (await fetch(`${ann.url}/ocm/jwks`)).text()).toContain(keyId);
  expect(await asAnn('share', 'create', 'data', `lab@${bob.host}`, '--group')).toMatchObject({ state: 'sent' });
});

test("`group remove` ends the group's shares", async () => {
  expect((await bob.command('group', 'remove', 'lbb')).status).toBe(1);
  expect(await bob.json('group', 'remove', 'lab')).toMatchObject({ declined: 1, peers: [ann.host] });
});

describe('a command that fails names the cause, and exits with 1', () => {
  test.each([
    ['a missing path', () => ['share', 'create', 'nothing', bobsAddress, '-u', 'ann'], /nothing/],
    ['an unknown user', () => ['share', 'list', '-u', 'anne'], /anne/],
    ['an unknown share', () => ['share', 'revoke', 'a/../b'], /share/],
    ['an unknown recipient', () => ['share', 'create', 'data', `nobody@${bob.host}`, '-u', 'ann'], /127\.0\.0\.1/],
    [
      'a peer that is not trusted with MFA',
      () => ['share', 'create', 'data/c.txt', bobsAddress, '-u', 'ann', '--require-mfa'],
      /trustMfa/,
    ],
  ])('%s', async (_, words, message) => {
    const { status, stdout, stderr } = await ann.command(...words(), '--json');
    expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
    expect(stderr).toContain(JSON.parse(stdout).error.message);
  });
});

test('after a restore, `share confirm` lists the held shares and releases them', async () => {
  const file = join(ann.folder, 'backup');
  await ann.json('backup', file);
  await ann.stop();
  await ann.json('restore', file, '--replace');
  await ann.start();

  const held = await ann.json('share', 'confirm');
  expect(held.length).toBeGreaterThan(1);
  expect((await get('/ocm/received/data/c.txt')).status).toBe(503);
  expect((await ann.command('share', 'confirm', held[0].id, 'mistyped')).status).toBe(1);
  expect(await ann.json('share', 'confirm', held[0].id)).toEqual({ released: 1 });
  expect(await ann.json('share', 'confirm', '--all')).toEqual({ released: held.length - 1 });
  expect((await get('/ocm/received/data/c.txt')).status).toBe(200);
});

test('a share waits in the outbox while the peer is down, and `user remove` ends it', async () => {
  await bob.stop();
  expect(await bob.command('health')).toMatchObject({ status: 1 });
  expect((await bob.command('inbox', 'list', '-u', 'bob')).stderr).toMatch(
    /Cannot reach the sidecar at .*ocm-sidecar serve/s,
  );

  const { stdout } = await ann.command('share', 'create', 'data/c.txt', bobsAddress, '--user', 'ann');
  expect(stdout).toMatch(new RegExp(`^${bob.host} .*queued`));
  expect(await ann.json('outbox', 'list')).toContainEqual(expect.objectContaining({ peer: bob.host, kind: 'share' }));

  await bob.start();
  await vi.waitFor(async () => expect(await ann.json('outbox', 'retry')).toEqual([]), 30_000);
  expect((await ann.json('user', 'remove', 'ann')).peers).toContain(bob.host);
  expect(await ann.json('share', 'list', '--live')).toEqual([]);
});
