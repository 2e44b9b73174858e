import { resolve } from 'node:path';
import type { Command } from 'commander';
import { masterKeyFile, readMasterKeyText } from '../crypto/key-files.ts';
import { MasterKey } from '../crypto/master-key.ts';
import { writeBackup } from '../db/backup-file.ts';
import { connectDatabase, databaseLocation } from '../db/database.ts';
import { checkInstallation, readInstallation } from '../db/migrate.ts';
import { SidecarError } from '../lib/errors.ts';
import { silentLog } from '../lib/log.ts';
import { type CommonOptions, configOf } from './options.ts';
import { report } from './output.ts';

async function backup(name: string, options: CommonOptions & { withMasterKey?: boolean }): Promise<void> {
  const config = configOf(options);
  const file = resolve(name);
  const masterKey = options.withMasterKey ? readMasterKeyText(config) : null;
  if (masterKey === undefined) {
    throw new SidecarError(400, 'no_master_key', `There is no master key at ${masterKeyFile(config)}.`);
  }

  const source = await connectDatabase(databaseLocation(config), silentLog, { readonly: true });
  try {
    const installation = await readInstallation(source);
    // Check the key now. Otherwise a backup with the wrong key would be found useless only at a restore.
    if (installation && masterKey) checkInstallation(installation, new MasterKey(masterKey).fingerprint);
    const rows = await writeBackup(source, file, { madeAt: Date.now(), masterKey }, silentLog);
    const keyPlace = config.masterKey ? 'the `masterKey` setting' : masterKeyFile(config);
    report(options, { file, masterKeyIncluded: masterKey !== null, rows }, [
      `Wrote ${file}.`,
      masterKey
        ? 'The master key is in it: whoever has this file can open every share. Guard it like a password.'
        : `The master key is NOT in it, and a restore needs both. Keep a copy of ${keyPlace} elsewhere.`,
    ]);
  } finally {
    await source.close();
  }
}

export function define(command: Command): void {
  command
    .argument('<file>', 'the backup to write; it must not exist yet')
    .option('--with-master-key', 'put the master key into the backup')
    .action(backup);
}
