import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test, vi } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { sendRaw } from '../support/raw-request.ts';
import { basic, startSidecar } from '../support/sidecar.ts';

const FIXTURE = 'test/fixtures/database-6';

test("the release's shares are found by location, and what it had set aside is not swept", async () => {
  const { publicUrl, secrets } = JSON.parse(readFileSync(join(FIXTURE, 'expected.json'), 'utf8'));
  const dataDir = scratchFolder();
  for (const name of ['ocm-sidecar.db', 'master.key']) cpSync(join(FIXTURE, name), join(dataDir, name));
  const database = new Sqlite(join(dataDir, 'ocm-sidecar.db'));
  database.exec("insert into stagedUploads values ('12345678', 'alice', '/alice/.ocm-upload-12345678', 0)").close();
  const site = await startSidecar({
    users: ['alice', 'carol'],
    files: { 'alice/plans/a.txt': 'plan', 'alice/.ocm-upload-12345678/only.txt': 'only copy' },
    config: { dataDir, database: undefined, publicUrl, peers: { privateNetworks: [] } },
  });

  const recovered = join(site.files, 'alice/Recovered after a crash 12345678');
  await vi.waitUntil(() => existsSync(recovered), { timeout: 30_000 });
  expect(readdirSync(recovered)).toEqual(['only.txt']);

  const asOwner = (method, path, headers = {}) =>
    sendRaw(site.url, method, `/dav/alice/${path}`, { authorization: basic('alice'), ...headers });
  const read = async () =>
    (await sendRaw(site.url, 'GET', '/ocm/dav/a.txt', { authorization: basic(secrets.legacyShare, '') })).status;
  await asOwner('MOVE', 'plans', { destination: '/dav/alice/renamed' });
  expect(await read()).toBe(200);
  await asOwner('DELETE', 'renamed');
  expect(await read()).toBe(401);
});
