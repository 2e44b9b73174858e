import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { dump } from '../support/dump.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { basic } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';

const peer = await startFakePeer({ product: 'plain' });
const site = await spawnSidecar({
  users: ['alice'],
  files: { 'alice/kept.txt': '1', 'alice/revoked.txt': '2', 'alice/new.txt': '3' },
});
const withKey = join(site.folder, 'with-key.backup');
const withoutKey = join(site.folder, 'without-key.backup');
const keyFile = join(site.input.dataDir, 'master.key');

async function share(path: string) {
  const { id } = await site.json('share', 'create', path, `bob@${peer.host}`, '--user', 'alice');
  const { json, headers } = peer.received('/shares').at(-1);
  const authorization = `Bearer ${json.protocol.webdav.sharedSecret}`;
  const status = async () => (await fetch(`${site.url}/ocm/dav/`, { headers: { authorization } })).status;
  return { id, status, journalId: Number(headers['ocm-journal-id']) };
}

const inboxStatus = async (password) =>
  (await fetch(`${site.url}/ocm/api/v1/inbox`, { headers: { authorization: basic('alice', password) } })).status;

let kept, revoked, appPassword;
beforeAll(async () => {
  kept = await share('kept.txt');
  revoked = await share('revoked.txt');
  appPassword = (await site.json('user', 'password', 'create', 'laptop', '--user', 'alice')).password;
});

describe('backup', () => {
  it('works while the sidecar runs, and says whether the master key is in it', async () => {
    expect((await site.command('backup', withoutKey)).stdout).toContain('The master key is NOT in it');
    expect(await site.json('backup', withKey, '--with-master-key')).toMatchObject({ masterKeyIncluded: true });
    const key = readFileSync(keyFile, 'utf8').trim();
    expect([withoutKey, withKey].map((file) => readFileSync(file).includes(key))).toEqual([false, true]);
    expect(statSync(withKey).mode & 0o077).toBe(0);
  });

  it('never overwrites a file', async () => {
    expect(await site.command('backup', withKey)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('exists already'),
    });
  });
});

describe('restore', () => {
  const refusal = async (...args) => {
    const before = await dump(site.input);
    const { status, stderr } = await site.command('restore', ...args);
    expect(status).toBe(1);
    expect(await dump(site.input)).toEqual(before);
    return stderr;
  };
  let lastNumber;

  it('refuses while the sidecar runs', async () => {
    await site.json('share', 'revoke', revoked.id);
    lastNumber = (await share('new.txt')).journalId;
    expect(await inboxStatus(appPassword)).toBe(200);
    expect((await site.command('restore', withKey, '--replace')).stderr).toMatch(/sidecar is using/);
    await site.stop();
  });

  it('refuses a database in use, a cut-off file, a wrong key and a missing key, and changes nothing', async () => {
    expect(await refusal(withKey)).toContain('--replace');
    const cutOff = join(site.folder, 'cut-off.backup');
    writeFileSync(cutOff, readFileSync(withKey).subarray(0, 20_000));
    expect(await refusal(cutOff, '--replace')).toContain('as a backup');
    writeFileSync(keyFile, 'x'.repeat(43));
    expect(await refusal(withKey, '--replace')).toContain('another master key');
    rmSync(keyFile);
    expect(await refusal(withoutKey, '--replace')).toContain('neither in this backup nor on this machine');
    expect(existsSync(keyFile)).toBe(false);
  });

  it('holds sent shares until they are confirmed, and ends app passwords', async () => {
    expect(await site.json('restore', withKey, '--replace')).toMatchObject({ heldShares: 2 });
    await site.start();
    expect([await kept.status(), await revoked.status()]).toEqual([503, 503]);
    expect(await inboxStatus(appPassword)).toBe(401);

    await site.json('share', 'revoke', revoked.id);
    await site.json('share', 'confirm', '--all');
    expect([await kept.status(), await revoked.status()]).toEqual([200, 401]);
  });

  it('numbers new messages past any that the peer has seen', async () => {
    expect((await share('new.txt')).journalId).toBeGreaterThan(lastNumber);
  });
});
