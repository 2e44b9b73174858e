import { expect, test } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { startPeerOf, startSite } from '../sharing/fixture.ts';
import { startSidecar } from '../support/sidecar.ts';
import { writeFiles } from '../support/site.ts';

test('a user whose name Nextcloud refuses shares with it, and is reached from it', async () => {
  const site = await startSidecar({ users: ['jörg'] });
  const peer = await startPeerOf(site, { product: 'nextcloud-33' });
  const { sent, inbox } = site.app.sharing;
  writeFiles(site.files, { 'jörg/a.txt': 'hello' });
  const { id } = await sent.create({ user: 'jörg', path: pathFromText('/a.txt'), shareWith: peer.bob });
  expect(peer.got(id).owner).toBe(`j=C3=B6rg@${site.url}`);

  const { name } = await peer.offer({ shareWith: peer.got(id).owner });
  expect(await inbox.list(await site.app.users.identity('jörg'))).toMatchObject([{ name }]);
});

test("it hears of a user's acceptance, and not of a group's", async () => {
  const site = await startSite();
  const peer = await startPeerOf(site, { product: 'nextcloud-33' });
  const shares = [await peer.offer({ shareType: 'group', shareWith: `lab@${site.host}` }), await peer.offer()];
  for (const { name } of shares) await site.answer('accept', name);
  await site.drained();
  expect(peer.told()).toMatchObject([{ notificationType: 'SHARE_ACCEPTED', providerId: shares[1].providerId }]);
});
