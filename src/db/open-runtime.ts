import type { DestinationStream } from 'pino';
import type { Config } from '../config/schema.ts';
import { Settings } from '../config/settings.ts';
import { finishRotation, keepKeyFile, masterKeyFile, readMasterKey } from '../crypto/key-files.ts';
import { MasterKey } from '../crypto/master-key.ts';
import { SidecarError } from '../lib/errors.ts';
import { Jobs } from '../lib/jobs/index.ts';
import { createLogs } from '../lib/log.ts';
import { Metrics } from '../lib/metrics.ts';
import { ALONE } from '../lib/workers/index.ts';
import { loadClock } from './clock.ts';
import { connectDatabase, type Database, databaseLocation } from './database.ts';
import { readValue } from './installation.ts';
import { migrate, readInstallation } from './migrate.ts';
import type { Runtime } from './runtime.ts';

export interface OpenRuntime extends Runtime {
  flushLogs(): void;
}

/** Makes a master key only for an empty database. For one in use, a new key would hide that the real one is lost. */
async function masterKeyFor(config: Config, db: Database): Promise<MasterKey> {
  const installation = await readInstallation(db);
  if (installation) finishRotation(config, installation.keyFingerprint);
  const known = readMasterKey(config);
  if (known) return known;
  if (!installation) return new MasterKey(keepKeyFile(masterKeyFile(config)));
  throw new SidecarError(500, 'no_master_key', `The database is in use, but ${masterKeyFile(config)} is missing.`, {
    hint: 'Put the file back from your backup, or set `masterKey` to its content. Replicas must share one key.',
  });
}

/** Opens the logs, the master key and the migrated database, and makes those that are missing at a first start. */
export async function openRuntime(config: Config, logSink?: DestinationStream, workers = ALONE): Promise<OpenRuntime> {
  const { log, audit, flush } = createLogs(config.log, logSink, workers.count > 1 ? { worker: workers.number } : {});
  const db = await connectDatabase(databaseLocation(config), log, { workers });
  try {
    const masterKey = await masterKeyFor(config, db);
    await migrate(db, masterKey.fingerprint);
    const inherited = await readValue(db.sql, 'inheritedKeys');
    if (inherited) masterKey.inherit(inherited);
    const jobs = new Jobs(log, (name, work) => db.exclusively(name, work), workers);
    await loadClock(db.sql, jobs.clock);
    const settings = new Settings(config);
    return { settings, log, audit, metrics: new Metrics(), db, jobs, workers, masterKey, flushLogs: flush };
  } catch (error) {
    await db.close();
    throw error;
  }
}
