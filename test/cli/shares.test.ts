import { cpSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startFakePeer } from '../support/fake-peer.ts';
import { spawnSidecar } from '../support/spawn.ts';

test('a share is made for several, held, confirmed, pointed elsewhere and handed over', async () => {
  const site = await spawnSidecar({ users: ['ann', 'ben'], files: { 'ann/plans/a.txt': 'plan', 'ben/': '' } });
  const peer = await startFakePeer({ product: 'plain' });
  const made = await site.command('share', 'create', 'plans', `x@${peer.host}`, 'nobody', '--user', 'ann', '--json');
  const [{ id, state }, refused] = JSON.parse(made.stdout);
  expect([made.status, state, refused.state, refused.shareWith]).toEqual([1, 'sent', 'failed', 'nobody']);

  const authorization = `Bearer ${peer.received('/shares')[0].json.protocol.webdav.sharedSecret}`;
  const read = async () => (await fetch(`${site.url}/ocm/dav/a.txt`, { headers: { authorization } })).status;
  const rename = (from, to) => renameSync(join(site.files, 'ann', from), join(site.files, 'ann', to));
  rename('plans', 'old');
  expect(await read()).toBe(503);
  rename('old', 'plans');
  expect((await site.command('share', 'list')).stdout).toMatch(/\(held\).*went missing/);
  const again = await site.command('share', 'create', 'plans', `x@${peer.host}`, '--user', 'ann');
  expect(again.stdout).toMatch(/^\/plans is already shared .* held/);
  expect((await site.command('share', 'confirm', '--all')).stdout).toMatch(/again: 0.\nHeld for another reason: 1/);
  expect([await site.json('share', 'confirm', id, '--user', 'ann'), await read()]).toEqual([{ released: 1 }, 200]);

  rename('plans', 'drafts');
  expect((await site.json('share', 'update', id, '--path', 'drafts')).path).toBe('/drafts');
  const moved = [{ from: '/drafts', to: '/From ann/drafts' }];
  expect([await site.json('user', 'transfer', 'ann', 'ben'), await read()]).toEqual([
    { shares: 1, moved, left: [] },
    200,
  ]);

  renameSync(site.files, `${site.files}-old`);
  cpSync(`${site.files}-old`, site.files, { recursive: true });
  expect((await site.command('doctor')).stdout).toMatch(
    /warning +watch: .* is not the folder that the sidecar started/,
  );
});
