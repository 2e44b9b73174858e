import { copyFileSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { checkDatabase } from '../../src/cli/checks/database.ts';
import { configSchema } from '../../src/config/schema.ts';
import { MasterKey } from '../../src/crypto/master-key.ts';
import { rotateMasterKey } from '../../src/crypto/rotate-master-key.ts';
import { Tokens } from '../../src/sharing/sent/tokens.ts';
import { must } from '../http/api/client.ts';
import { startPeerOf, startSite } from '../sharing/fixture.ts';
import { dump } from '../support/dump.ts';
import { runEveryFlow } from '../support/every-flow.ts';
import { basic } from '../support/site.ts';

const keyFileOf = (site) => join(site.input.dataDir, 'master.key');
const rotate = (site) => rotateMasterKey(configSchema.parse(site.input));

/** The plain text of all that `key` opens in the database. */
async function opened(site, key) {
  const candidates = JSON.stringify(await dump(site.input)).match(/[\w-]{38,}/g);
  return candidates.flatMap((candidate) => {
    try {
      return key.open(candidate);
    } catch {
      return [];
    }
  });
}

it('leaves nothing that the old master key opens, and ends no share, token or sign-in', async () => {
  const { a: site, secrets } = await runEveryFlow();
  const { masterKey: old } = site.app;
  const [live] = await site.app.db.sql.selectFrom('sentShares').select('id').where('state', '=', 'sent').execute();
  const operator = site.operator;
  await expect(rotate(site)).rejects.toMatchObject({ code: 'database_in_use' });
  await site.stop();
  const before = await opened(site, old);

  const { sealed, oldKeyFile } = await rotate(site);
  expect([sealed >= before.length, before.length > 10, await opened(site, old)]).toEqual([true, true, []]);
  expect(new MasterKey(readFileSync(oldKeyFile, 'utf8').trim()).fingerprint).toBe(old.fingerprint);
  await rotate(site);
  await site.start();

  const status = async (path, headers) => (await fetch(site.url + path, { headers, redirect: 'manual' })).status;
  const read = (authorization) => status('/ocm/dav/a.txt', { authorization });
  expect([await read(`Bearer ${secrets.token}`), await read(basic(secrets.legacyShare, ''))]).toEqual([200, 200]);
  expect(await status('/ocm/api/v1/inbox', { authorization: basic('alice', secrets.appPassword) })).toBe(200);
  expect(await status('/ocm/ui/settings', { cookie: secrets.aliceCookie })).toBe(200);
  expect(await opened(site, site.app.masterKey)).toContain(secrets.totp);

  expect(await status('/ocm/api/v1/outbox', { authorization: operator })).toBe(401);
  const outliving = new Tokens(old).issue({ shareId: live.id, expiresAt: Date.now() + 3_600_000 });
  expect(new Tokens(site.app.masterKey).read(outliving)).toBeUndefined();
});

it('starts from whichever state a killed rotation leaves', async () => {
  const site = await startSite();
  const peer = await startPeerOf(site);
  const token = await peer.bearer((await site.share(peer.bob)).id);
  const [file, next] = [keyFileOf(site), `${keyFileOf(site)}.next`];

  // Before the commit: the new key is written, and the database is the old one's.
  writeFileSync(next, 'n'.repeat(43));
  await site.restart();
  expect(await site.probe(token)).toBe(207);

  // After the commit, and before the new key takes the old one's name.
  await site.stop();
  const { oldKeyFile } = await rotate(site);
  renameSync(file, next);
  copyFileSync(oldKeyFile, file);
  await site.start();
  expect([await site.probe(token), readFileSync(file, 'utf8'), existsSync(next)]).toEqual([207, 'n'.repeat(43), false]);
});

it('hands the new key to the operator where `masterKey` holds the old one', async () => {
  const site = await startSite({ masterKey: 'k'.repeat(40) });
  await site.stop();
  const { newKeyFile } = await rotate(site);
  await expect(site.start()).rejects.toMatchObject({ details: { hint: expect.stringContaining(newKeyFile) } });
  await site.start({ masterKey: readFileSync(newKeyFile, 'utf8').trim() });
  await site.stop();
  await expect(rotate(site)).rejects.toThrow('still holds the key in use');
  rmSync(newKeyFile);
  await rotate(site);
});

it('replaces the RSA key, and names the peers that pin it', async () => {
  const site = await startSite();
  const [pinning, other] = [await startPeerOf(site, { product: 'nextcloud-33' }), await startPeerOf(site)];
  for (const peer of [pinning, other]) await site.share(peer.bob);
  const published = async () => (await (await fetch(`${site.url}/ocm-provider`)).json()).publicKey.publicKeyPem;
  const rotateRsa = (body) => must(site, site.operator, 'POST', '/keys/rotate-rsa', body);
  const before = await published();
  expect([await rotateRsa({ dryRun: true }), await published()]).toEqual([
    { rotated: false, pinnedBy: [pinning.host] },
    before,
  ]);
  expect(await rotateRsa({})).toEqual({ rotated: true, pinnedBy: [pinning.host] });
  expect(await published()).not.toBe(before);
});

it('says what a changed publicUrl breaks, until those shares have ended', async () => {
  const site = await startSite();
  const { id } = await site.share((await startPeerOf(site)).bob);
  const publicUrl = site.url.replace('127.0.0.1', 'localhost');
  const warnings = async () =>
    (await checkDatabase(configSchema.parse({ ...site.input, publicUrl }))).filter(
      ({ check }) => check === 'public URL',
    );
  const message = expect.stringMatching(new RegExp(`as ${site.url}\\. Sent shares that they can no longer open: 1\\.`));

  expect(await warnings()).toMatchObject([{ status: 'warning', message }]);
  await site.restart({ publicUrl });
  expect(site.logs).toContainEqual(expect.objectContaining({ level: 'warn', msg: message }));
  expect(await warnings()).toMatchObject([{ message }]);
  await site.revoke(id);
  expect(await warnings()).toEqual([]);
});
