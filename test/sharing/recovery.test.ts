import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, startSite } from './fixture.ts';
import { startSiteBehindLink } from './link.ts';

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

test('a late USER_REMOVED spares what the next holder of the name has shared', async () => {
  const [sender, receiver] = [await startSite(), await startSiteBehindLink()];
  const old = await sender.share(`bob@${receiver.host}`);
  receiver.link.fate = ({ url }) => (url === '/ocm/notifications' ? 'drop' : 'pass');
  await sender.app.sharing.removeUser('alice');
  const fresh = await sender.share(`bob@${receiver.host}`);
  receiver.link.fate = () => 'pass';
  await eventually(async () => expect(await sender.retry()).toEqual([]));
  expect(receiver.audited('peer.user-removed')).toHaveLength(1);
  expect(await statesAt(receiver, [old, fresh])).toEqual(['revoked', 'pending']);
});
