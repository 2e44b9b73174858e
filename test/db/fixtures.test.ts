import { copyFileSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Sqlite from 'better-sqlite3';
import { TOTP } from 'otpauth';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { copyDatabase } from '../../src/db/copy.ts';
import { connectDatabase } from '../../src/db/database.ts';
import { MIGRATIONS } from '../../src/db/migrations/index.ts';
import { silentLog } from '../../src/lib/log.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { dump } from '../support/dump.ts';
import { FILES } from '../support/every-flow.ts';
import { signedIn } from '../support/page-client.ts';
import { freePort } from '../support/ports.ts';
import { projectDatabase } from '../support/postgres.ts';
import { basic, startSidecar } from '../support/sidecar.ts';
import { rootEtagOf, viewOf } from './fixture-view.ts';

const FIXTURES = fileURLToPath(new URL('../fixtures', import.meta.url));
const names = readdirSync(FIXTURES).filter((name) => name.startsWith('database-'));

/** A copy of a fixture, in the kind of database that this run tests. */
async function unpack(name) {
  const dataDir = scratchFolder();
  for (const file of ['ocm-sidecar.db', 'master.key']) copyFileSync(join(FIXTURES, name, file), join(dataDir, file));
  const database = await projectDatabase();
  if (database) {
    const source = await connectDatabase(join(dataDir, 'ocm-sidecar.db'), silentLog);
    const target = await connectDatabase(database, silentLog);
    await copyDatabase(source, target);
    await Promise.all([source.close(), target.close()]);
  }
  return { dataDir, database };
}

it('has a fixture of the current version, with every table in use', async () => {
  const rows = await dump(await unpack(`database-${MIGRATIONS.length}`));
  expect(Object.keys(rows).filter((table) => rows[table].length === 0)).toEqual([]);
});

it('makes the very schema that the fixture has, so no released migration was edited', async () => {
  const schemaIn = ({ dataDir }) => {
    const database = new Sqlite(join(dataDir, 'ocm-sidecar.db'), { readonly: true });
    const statements = database.prepare('select sql from sqlite_master order by name').pluck().all();
    database.close();
    return statements;
  };
  const fresh = await startSidecar({ config: { database: undefined } });
  expect(schemaIn(fresh.input)).toEqual(schemaIn(await unpack(`database-${MIGRATIONS.length}`)));
});

describe.each(names)('%s', (name) => {
  const { madeAt, publicUrl, secrets, rootEtag, view } = JSON.parse(
    readFileSync(join(FIXTURES, name, 'expected.json'), 'utf8'),
  );
  const crashedUpload = 'alice/plans/.ocm-upload-crashed';
  const status = async (path, authorization) => (await fetch(site.url + path, { headers: { authorization } })).status;
  let site;

  beforeAll(async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: madeAt + 1000 });
    site = await startSidecar({
      users: ['alice', 'carol'],
      files: { ...FILES, [crashedUpload]: 'half' },
      config: {
        ...(await unpack(name)),
        publicUrl,
        users: { alice: { email: 'alice@example.org' } },
        sftp: { listen: `127.0.0.1:${await freePort()}` },
        // The fixture's peers are long gone, and others may have their ports.
        peers: { privateNetworks: [] },
      },
    });
  });
  afterAll(() => vi.useRealTimers());

  it('shows the same shares, people, keys and ETag', async () => {
    expect(await viewOf(site)).toMatchObject(view);
    expect(await rootEtagOf(site, secrets.token)).toBe(rootEtag);
  });

  it('opens for its live credentials, and for no others', async () => {
    const read = (authorization) => status('/ocm/dav/a.txt', authorization);
    expect(await read(`Bearer ${secrets.token}`)).toBe(200);
    expect(await read(basic(secrets.legacyShare, ''))).toBe(200);
    expect(await read(`Bearer ${secrets.code}`)).toBe(401);
    expect(await read(basic(secrets.revokedShare, ''))).toBe(401);
    expect(await status('/ocm/api/v1/inbox', basic('alice', secrets.appPassword))).toBe(200);
  });

  it('can still read the secret of a received share', async () => {
    const { id } = view.inbox.find(({ state }) => state === 'accepted');
    const { offer } = await site.app.sharing.inbox.open(await site.app.users.identity('alice'), id);
    expect(offer.webdav.sharedSecret).toBe(secrets.shareWithAlice);
  });

  it('keeps the sign-in, the authenticator and the recovery codes', async () => {
    const page = await fetch(`${site.url}/ocm/ui/settings`, {
      headers: { cookie: secrets.aliceCookie },
      redirect: 'manual',
    });
    expect(page.status).toBe(200);

    vi.setSystemTime(madeAt + 60_000);
    const enters = async (code) => {
      const browser = await signedIn(site, 'alice');
      await browser.submit('second-factor', { code });
      return (await browser.send('settings')).status === 200;
    };
    expect(await enters(new TOTP({ secret: secrets.totp }).generate())).toBe(true);
    expect(await enters(secrets.recoveryCode)).toBe(true);
    expect(await enters(secrets.usedRecoveryCode)).toBe(false);
  });

  it('sweeps the upload that a crash left', async () => {
    vi.setSystemTime(madeAt + 3_600_000);
    await site.restart();
    await vi.waitUntil(() => !existsSync(join(site.files, crashedUpload)), { timeout: 30_000 });
    expect(existsSync(join(site.files, 'alice/plans/a.txt'))).toBe(true);
  });
});
