import { existsSync, statSync } from 'node:fs';
import { sql } from 'kysely';
import type { Config } from '../../config/schema.ts';
import { masterKeyFile, readMasterKey } from '../../crypto/key-files.ts';
import type { MasterKey } from '../../crypto/master-key.ts';
import { connectDatabase, type Database, databaseLocation } from '../../db/database.ts';
import { checkInstallation, readInstallation } from '../../db/migrate.ts';
import { MIGRATIONS } from '../../db/migrations/index.ts';
import { strandedBy } from '../../db/public-url.ts';
import { silentLog } from '../../lib/log.ts';
import { checkAcme } from './acme.ts';
import { type Finding, failed, failedWith, ok, warning } from './finding.ts';

const RESTORE = 'Stop the sidecar, and bring a backup back with `ocm-sidecar restore`.';
const NOT_STARTED = warning('database', 'It is still empty.', 'Run `ocm-sidecar serve`, whose first start sets it up.');

function checkKeyFile(config: Config): Finding {
  const file = masterKeyFile(config);
  if (config.masterKey === undefined && process.platform !== 'win32' && statSync(file).mode & 0o077) {
    return warning('master key', `Other accounts can read ${file}.`, `Run \`chmod 600 ${file}\`.`);
  }
  return ok('master key', 'It is the one that the database was made with.');
}

async function checkOpen(config: Config, db: Database, masterKey: MasterKey | undefined): Promise<Finding[]> {
  const installation = await readInstallation(db);
  if (!installation) return [NOT_STARTED];
  if (!masterKey) {
    const fix = 'Put the file back from your backup, or set `masterKey` to its content.';
    return [failed('master key', `The database is in use, but ${masterKeyFile(config)} is missing.`, fix)];
  }
  checkInstallation(installation, masterKey.fingerprint);
  if (db.kind === 'sqlite') {
    const verdict = (await sql<{ quick_check: string }>`pragma quick_check(1)`.execute(db.sql)).rows[0]?.quick_check;
    if (verdict !== 'ok') return [failed('database', `The file is damaged: ${verdict}`, RESTORE)];
  }
  const state = `${db.kind === 'sqlite' ? 'SQLite' : 'PostgreSQL'} answers, at schema version ${installation.version}.`;
  const behind = installation.version < MIGRATIONS.length;
  return [
    behind ? warning('database', state, 'Restart the sidecar to migrate it.') : ok('database', state),
    checkKeyFile(config),
    ...(await strandedBy(db.sql, config.publicUrl)).map(({ message, fix }) => warning('public URL', message, fix)),
    ...(config.tls?.acme ? [await checkAcme(db.sql, masterKey)] : []),
  ];
}

/** Reads only, so it is safe beside a running sidecar. */
export async function checkDatabase(config: Config): Promise<Finding[]> {
  let db: Database | undefined;
  try {
    const masterKey = readMasterKey(config);
    if (!config.database && !existsSync(databaseLocation(config))) return [NOT_STARTED];
    db = await connectDatabase(databaseLocation(config), silentLog, { readonly: true });
    return await checkOpen(config, db, masterKey);
  } catch (error) {
    return [failedWith('database', error, RESTORE)];
  } finally {
    await db?.close();
  }
}
