import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, it, vi } from 'vitest';
import { startPeerOf, startSite } from '../sharing/fixture.ts';
import { cleanUpLater } from '../support/cleanup.ts';
import { createDatabase, startPostgres } from '../support/postgres.ts';

it('closes a share whose revocation committed after its connection broke', async () => {
  const database = await createDatabase(await startPostgres());
  const late = { armed: false, commit: null };
  const link = createServer((near) => {
    const far = connect(Number(new URL(database).port), '127.0.0.1');
    for (const socket of [near, far]) socket.on('error', () => {});
    cleanUpLater(() => far.destroy());
    far.on('close', () => near.destroy()).pipe(near);
    let announces = false;
    near.on('end', () => far.end());
    near.on('data', (bytes) => {
      announces ||= late.armed && bytes.includes('pg_notify');
      if (!announces || !bytes.includes('commit')) return far.write(bytes);
      late.armed = false;
      late.commit = () => far.write(bytes);
      near.destroy();
    });
  });
  await once(link.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => void link.close());
  const site = await startSite({
    database: Object.assign(new URL(database), { port: link.address().port }).href,
    masterKey: 'k'.repeat(40),
  });
  const peer = await startPeerOf(site);
  const { id } = await site.share(peer.bob);
  const token = await peer.bearer(id);

  late.armed = true;
  await expect(site.revoke(id)).rejects.toThrow();
  expect(await site.probe(token)).toBe(207);
  late.commit();
  expect(await site.revoke(id)).toMatchObject({ state: 'revoked' });
  await vi.waitFor(async () => expect(await site.probe(token)).toBe(401), { timeout: 10_000, interval: 100 });
});
