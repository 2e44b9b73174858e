import { describe, expect, test } from 'vitest';
import { pruneUncalledPeers } from '../../src/db/peers/peers.ts';
import { startJournalingPeer, startPeerOf, startSite } from '../sharing/fixture.ts';

describe('a host whose server is below a path', () => {
  const PUBLIC_LINK = '/nc/public.php/dav/files/T0KEN';

  async function planted(path, endPointPath) {
    const site = await startSite();
    const real = await startPeerOf(site, { product: 'nextcloud-33', subPath: '/nc' });
    const other = await startPeerOf(site, { product: 'plain' });
    real.on(`GET ${path}/.well-known/ocm`, { json: { ...other.discovery, endPoint: other.url + endPointPath } });
    const forged = await other.send(other.draft({ owner: `ann@http://${real.host}${path}`, sender: undefined }));
    return { site, real, other, forged };
  }

  test('is not spoken for by a file that one of its users has published', async () => {
    const { real, forged } = await planted(PUBLIC_LINK, '/nc/ocm');
    expect.soft(forged.status).toBe(503);
    expect((await real.send(real.draft())).status).toBe(201);
  });

  test.each([
    [PUBLIC_LINK, '/nc/ocm', '/nc'],
    ['/~eve', '/nc/ocm', '/nc'],
    ['/~eve/nc', '/ocm', '/nc'],
    ['/~eve', '/ocm', ''],
  ])(
    'loses no share to a document at %s that names %s elsewhere (address path "%s")',
    async (path, endPoint, typed) => {
      const { site, real, other } = await planted(path, endPoint);
      await site.share(`bob@http://${real.host}${typed}`).catch(() => undefined);
      expect(other.received('/shares')).toHaveLength(0);
    },
  );
});

test("a peer that names another's token endpoint is not handed that server's token", async () => {
  const [owner, site] = [await startSite(), await startSite()];
  const { id } = await owner.share(`bob@${site.host}`);
  const { secret } = await owner.app.db.sql
    .selectFrom('sentShares')
    .select('secret')
    .where('id', '=', id)
    .executeTakeFirst();
  const leaked = owner.app.masterKey.open(secret);

  const other = await startJournalingPeer(site);
  other.discovery.tokenEndPoint = `${owner.url}/ocm/token`;
  const webdav = { uri: `${other.url}/dav/ocm/x`, sharedSecret: leaked, requirements: ['must-exchange-token'] };
  const share = other.draft({ protocol: { name: 'multi', webdav } });
  expect((await other.send(share)).status).toBe(201);
  // A share without a number is tried after a full replay, which the peer can call for itself.
  await site.sync(other);

  const handed = other.received('/dav/ocm/x').map(({ headers }) => headers.authorization);
  expect(await Promise.all(handed.map(owner.probe))).not.toContain(207);
});

test('a new key costs one refetch also where its name leaves out the port', async () => {
  const site = await startSite();
  const peer = await startPeerOf(site);
  peer.rotateKey('Ed25519', '127.0.0.1#one');
  await peer.offer();
  peer.rotateKey('Ed25519', '127.0.0.1#two');
  expect((await peer.send(peer.draft())).status).toBe(201);
});

test('a peer whose share waits in an inbox is not pruned with its duty to sign', async () => {
  const site = await startSite();
  const peer = await startPeerOf(site);
  await peer.offer();
  await pruneUncalledPeers(site.app.db.sql, 0);
  expect(await site.app.peers.status(peer.host)).toMatchObject({ mustSign: true });
});
