import { beforeAll, expect, test } from 'vitest';
import { befriend, startPeerOf, startSite } from '../sharing/fixture.ts';
import { signedIn } from '../support/page-client.ts';

let site;
beforeAll(async () => {
  site = await startSite();
});

test.each(['nextcloud-33', 'owncloud', 'reva', 'opencloud'])(
  'the right to reshare is refused for %s, which cannot use it',
  async (product) => {
    const peer = await startPeerOf(site, { product });
    if (product === 'reva') await befriend(site, peer, 'alice');
    const ann = `ann@${peer.host}`;
    const refusal = { code: 'peer_lacks_feature', message: expect.stringContaining('cannot ask for a reshare') };
    await expect(site.share(ann, { reshare: true })).rejects.toMatchObject(refusal);
    const { id } = await site.share(ann);
    await expect(site.update(id, { reshare: true })).rejects.toMatchObject(refusal);
    expect(await site.update(id, { write: true })).toMatchObject({ write: true, reshare: false });

    const alice = await signedIn(site, 'alice');
    const page = await alice.submit(`sent/${id}/change`, { access: 'edit', reshare: 'on', endless: 'on' });
    expect([page.status, page.text]).toEqual([400, refusal.message]);
  },
);
