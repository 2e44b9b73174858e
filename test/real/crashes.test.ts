import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { readMasterKey } from '../../src/crypto/key-files.ts';
import { eventually } from '../sharing/fixture.ts';
import { seeded } from '../support/seeded.ts';
import { writeFiles } from '../support/site.ts';
import { spawnSidecar } from '../support/spawn.ts';

const KILLS = 10;

test('kill -9 during a stream of shares loses none that was acknowledged, and duplicates none', {
  timeout: 900_000,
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
    // Not a wait for anything: it moves the kill to a random point of the requests under way.
    await sleep(random() * 50);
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
