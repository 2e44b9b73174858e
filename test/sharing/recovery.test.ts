import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { readMasterKey } from '../../src/signing/master-key.ts';
import { writeFiles } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';
import { eventually, startSite } from './fixture.ts';
import { seeded } from './link.ts';

const KILLS = 6;

/** Copies the stopped sidecar's data, and returns the step that puts the copy back. */
async function snapshot(site) {
  const copy = join(site.folder, 'copy');
  await site.stop();
  cpSync(site.input.dataDir, copy, { recursive: true });
  await site.start();
  return async () => {
    await site.stop();
    rmSync(site.input.dataDir, { recursive: true });
    cpSync(copy, site.input.dataDir, { recursive: true });
    await site.start();
  };
}

const statesAt = async (site, shares) => (await Promise.all(shares.map(({ name }) => site.states(name)))).map(String);

test('a receiver that is put back from an old copy catches up by itself', async () => {
  const [sender, receiver] = [await startSite(), await startSite({ database: undefined })];
  const share = () => sender.share(`bob@${receiver.host}`);
  const [changed, revoked, declined] = [await share(), await share(), await share()];
  const putBack = await snapshot(receiver);

  const [added, fleeting] = [await share(), await share()];
  await sender.update(changed.id, { write: true });
  for (const { id } of [revoked, fleeting]) await sender.revoke(id);
  await receiver.answer('decline', declined.name);
  for (const site of [sender, receiver]) await site.drained();
  await putBack();

  const all = [changed, revoked, declined, added, fleeting];
  await eventually(async () =>
    expect(await statesAt(receiver, all)).toEqual(['pending', 'revoked', 'revoked', 'pending', '']),
  );
  expect(await receiver.inbox(changed.name)).toMatchObject([{ write: true }]);
  // This answer has the number that the decline had.
  await receiver.answer('accept', added.name);
  await eventually(async () => expect((await sender.sent(added.id)).state).toBe('accepted'));
});

test('a sender that is put back learns the answers again, and its receiver drops what it has lost', async () => {
  const [sender, receiver] = [
    await startSite({ database: undefined }),
    await startSite({ journal: { pollSeconds: 1 } }),
  ];
  const share = () => sender.share(`bob@${receiver.host}`);
  const [accepted, declined] = [await share(), await share()];
  const putBack = await snapshot(sender);

  const lost = await share();
  await receiver.answer('accept', accepted.name);
  await receiver.answer('decline', declined.name);
  await receiver.drained();
  await putBack();

  await eventually(async () =>
    expect([await sender.sent(accepted.id), await sender.sent(declined.id)]).toMatchObject([
      { state: 'accepted' },
      { state: 'declined' },
    ]),
  );
  const fresh = await share();
  await eventually(async () =>
    expect(await statesAt(receiver, [accepted, lost, fresh])).toEqual(['accepted', 'revoked', 'pending']),
  );
});

test('kill -9 during a stream of shares loses none that was acknowledged, and duplicates none', {
  timeout: 240_000,
}, async () => {
  const [sender, receiver] = [await spawnSidecar({ users: ['alice'] }), await spawnSidecar({ users: ['bob'] })];
  const { random } = seeded(9);
  const authorization = `Bearer ${readMasterKey(sender.input).operatorCredential}`;
  const acknowledged = [];
  let made = 0;
  let streaming = true;

  async function shareOne() {
    const path = `/file-${made++}`;
    writeFiles(sender.files, { [`alice${path}`]: 'x' });
    const body = JSON.stringify({ path, shareWith: `bob@${receiver.host}` });
    const headers = { authorization, 'content-type': 'application/json' };
    const share = await fetch(`${sender.url}/ocm/api/v1/shares?user=alice`, { method: 'POST', headers, body })
      .then((reply) => reply.json())
      .catch(() => undefined);
    if (!share) return sleep(20);
    expect(share.state, JSON.stringify(share)).toMatch(/^(queued|sent)$/);
    return acknowledged.push(path.slice(1));
  }
  async function stream() {
    while (streaming) await shareOne();
  }

  await shareOne();
  const streams = Promise.all([stream(), stream(), stream()]);
  for (let kill = 0; kill < KILLS; kill++) {
    const enough = acknowledged.length + 5 + random() * 10;
    await Promise.race([streams, eventually(() => expect(acknowledged.length).toBeGreaterThan(enough))]);
    const victim = kill % 2 ? receiver : sender;
    await victim.stop('SIGKILL');
    if (kill === KILLS - 1) streaming = false;
    await victim.start();
  }
  await streams;
  await expect.poll(() => sender.json('outbox', 'retry'), { timeout: 120_000 }).toEqual([]);

  const sent = await sender.json('share', 'list', '--user', 'alice');
  const names = (await receiver.json('inbox', 'list', '--user', 'bob')).map(({ name }) => name).sort();
  expect(sent.filter(({ state }) => state !== 'sent')).toEqual([]);
  expect(names).toEqual(sent.map(({ name }) => name).sort());
  expect(new Set(names).size).toBe(names.length);
  expect(acknowledged.filter((name) => !names.includes(name))).toEqual([]);
});
