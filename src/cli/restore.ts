import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import type { Config } from '../config/schema.ts';
import { keepKeyFile, masterKeyFile, readMasterKeyText } from '../crypto/key-files.ts';
import { type BackupLabel, readBackupLabel } from '../db/backup-file.ts';
import { copyDatabase, requireStopped } from '../db/copy.ts';
import { connectDatabase, type Database, databaseLocation } from '../db/database.ts';
import { openRuntime } from '../db/open-runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import { silentLog } from '../lib/log.ts';
import { prepareRestoredShares } from '../sharing/restore.ts';
import { endAllSignIns } from '../users/restore.ts';
import { type CommonOptions, configOf } from './options.ts';
import { report } from './output.ts';

interface RestoreOptions extends CommonOptions {
  readonly replace?: boolean;
}

function masterKeyFor(config: Config, label: BackupLabel): string {
  const masterKey = readMasterKeyText(config) ?? label.masterKey;
  if (masterKey !== null) return masterKey;
  throw new SidecarError(400, 'no_master_key', 'The master key is neither in this backup nor on this machine.', {
    hint: `Put your copy of it at ${masterKeyFile(config)}, or set \`masterKey\`.`,
  });
}

/**
 * Restores by way of a scratch copy, in which shares are first put on hold and sign-ins are ended. A crash halfway can
 * then never reopen a share or a sign-in that was revoked after the backup.
 */
async function restoreInto(target: Database, file: string, scratch: Config, options: RestoreOptions): Promise<number> {
  const backup = await connectDatabase(file, silentLog, { readonly: true });
  const draft = await connectDatabase(databaseLocation(scratch), silentLog);
  await copyDatabase(backup, draft).finally(() => Promise.all([backup.close(), draft.close()]));

  const runtime = await openRuntime(scratch, { write(): void {} });
  try {
    const { held } = await prepareRestoredShares(runtime);
    await endAllSignIns(runtime);
    await copyDatabase(runtime.db, target, { replace: options.replace });
    return held;
  } finally {
    await runtime.db.close();
  }
}

async function restore(file: string, options: RestoreOptions): Promise<void> {
  const config = configOf(options);
  const label = readBackupLabel(file);
  const masterKey = masterKeyFor(config, label);

  const target = await connectDatabase(databaseLocation(config), silentLog);
  mkdirSync(config.dataDir, { recursive: true, mode: 0o700 });
  const dataDir = mkdtempSync(join(config.dataDir, 'restore-'));
  try {
    await requireStopped(target);
    const held = await restoreInto(target, file, { ...config, dataDir, masterKey, database: undefined }, options);
    if (config.masterKey === undefined) keepKeyFile(masterKeyFile(config), masterKey);

    const madeAt = new Date(label.madeAt).toISOString();
    report(options, { madeAt, heldShares: held }, [
      `Restored the backup of ${madeAt}. Sign-ins, app passwords, recovery codes and open invites have ended.`,
      held > 0
        ? `Sent shares on hold: ${held}. Some may have been revoked since, so they answer 503 until you start the sidecar and run \`ocm-sidecar share confirm\`.`
        : 'It holds no live sent shares. Start the sidecar.',
    ]);
  } finally {
    rmSync(dataDir, { recursive: true });
    await target.close();
  }
}

export function define(command: Command): void {
  command
    .argument('<file>', 'a file that `backup` wrote')
    .option('--replace', 'discard what the database holds now')
    .action(restore);
}
