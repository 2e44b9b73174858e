import { existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { expect, it } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { masterKeyFile } from '../../src/crypto/key-files.ts';
import { connectDatabase, databaseLocation } from '../../src/db/database.ts';
import { readInstallation } from '../../src/db/migrate.ts';
import { MIGRATIONS } from '../../src/db/migrations/index.ts';
import { openRuntime } from '../../src/db/open-runtime.ts';
import { silentLog } from '../../src/lib/log.ts';
import { dump } from '../support/dump.ts';
import { prepareSite } from '../support/site.ts';

const open = (config) => openRuntime(config, { write() {} });

async function installed(overrides = {}, change = async (_db) => {}) {
  const config = configSchema.parse((await prepareSite({ config: overrides })).input);
  const { db, masterKey } = await open(config);
  await change(db);
  await db.close();
  return { config, masterKey };
}

it('migrates at the first start, and keeps the key at the second', async () => {
  const { config, masterKey } = await installed();
  const again = await open(config);
  expect(await readInstallation(again.db)).toEqual({
    version: MIGRATIONS.length,
    keyFingerprint: masterKey.fingerprint,
  });
  expect(again.masterKey.open(masterKey.seal('x'))).toBe('x');
  await again.db.close();
});

it('keeps the key and the SQLite file from other accounts', async () => {
  const { config } = await installed({ database: undefined });
  for (const file of [config.dataDir, masterKeyFile(config), databaseLocation(config)]) {
    expect(statSync(file).mode & 0o077).toBe(0);
  }
});

it('refuses a wrong master key and touches nothing', async () => {
  const { config } = await installed();
  const before = await dump(config);
  await expect(open({ ...config, masterKey: 'x'.repeat(40) })).rejects.toThrow('made with another master key');
  expect(await dump(config)).toEqual(before);
});

it('makes no new key in place of a lost one', async () => {
  const { config } = await installed();
  rmSync(masterKeyFile(config));
  await expect(open(config)).rejects.toThrow('master.key is missing');
  expect(existsSync(masterKeyFile(config))).toBe(false);
});

const fromTheFuture = (db) =>
  db.sql.updateTable('installation').set({ value: '999' }).where('name', '=', 'version').execute();

it('refuses a newer database and touches nothing', async () => {
  const { config } = await installed({}, fromTheFuture);
  const before = await dump(config);
  await expect(open(config)).rejects.toThrow('The database is at version 999');
  expect(await dump(config)).toEqual(before);
});

it('leaves a refused SQLite file the same to the byte', async () => {
  const { config } = await installed({ database: undefined }, fromTheFuture);
  const before = readFileSync(databaseLocation(config));
  await expect(open(config)).rejects.toThrow('version 999');
  expect(readFileSync(databaseLocation(config)).equals(before)).toBe(true);
});

it('refuses a second sidecar on one SQLite file, but lets a reader in', async () => {
  const { config } = await installed({ database: undefined });
  const first = await open(config);
  await expect(open(config)).rejects.toThrow('Another sidecar is using');
  const reader = await connectDatabase(databaseLocation(config), silentLog, { readonly: true });
  expect((await readInstallation(reader)).version).toBe(MIGRATIONS.length);
  await reader.close();
  await first.db.close();
});
