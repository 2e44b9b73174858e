import { expect, test } from 'vitest';
import { startPeerOf } from '../sharing/fixture.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { freePort } from '../support/ports.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';
import { runServer } from '../support/stores.ts';

test.each([
  ['ignores case', ['--vfs-case-insensitive'], { 'bob/': '', 'carol/': '' }, { Bob: 'bob' }],
  ['heeds case', [], { 'bob/': '', 'Bob/': '', 'carol/': '' }, { Bob: 'Bob', Carol: 'carol' }],
])('on a store that %s, a share reaches the owner of the home that it names', async (_, flags, homes, recipients) => {
  const [directory, port] = [scratchFolder(), await freePort()];
  writeFiles(directory, homes);
  const serve = ['serve', 'webdav', directory, '--addr', `127.0.0.1:${port}`, '--baseurl', '/dav', '--config', ''];
  await runServer(['rclone', ...serve, '--user', 'service', '--pass', 'service-password', ...flags], port);
  const store = { url: `http://127.0.0.1:${port}/dav/`, username: 'service', password: 'service-password' };
  const site = await startSidecar({ users: ['bob'], config: { store } });
  const peer = await startPeerOf(site, { product: 'plain' });

  for (const [written, user] of Object.entries(recipients)) {
    const { name } = await peer.offer({ shareWith: `${written}@${site.host}` });
    expect(await site.app.sharing.inbox.list(await site.app.users.identity(user))).toContainEqual(
      expect.objectContaining({ name }),
    );
  }
});
