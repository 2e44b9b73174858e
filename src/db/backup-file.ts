import { existsSync, linkSync, mkdtempSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { Logger } from '../lib/log.ts';
import { type CopiedRows, copyDatabase } from './copy.ts';
import { connectDatabase, type Database } from './database.ts';

/** A backup's description of itself, which it keeps in an extra table. */
export interface BackupLabel {
  readonly madeAt: number;
  readonly masterKey: string | null;
}

/** A backup is one SQLite file, whichever database it came from. It appears whole or not at all. */
export async function writeBackup(
  source: Database,
  file: string,
  label: BackupLabel,
  log: Logger,
): Promise<CopiedRows> {
  if (existsSync(file)) {
    throw new SidecarError(409, 'backup_exists', `${file} exists already.`, { hint: 'Choose a new name.' });
  }
  if (!existsSync(dirname(file))) {
    throw new SidecarError(400, 'no_such_folder', `There is no folder ${dirname(file)}.`, { hint: 'Make it first.' });
  }
  const scratch = mkdtempSync(join(dirname(file), '.ocm-sidecar-backup-'));
  try {
    const draft = join(scratch, 'draft.db');
    const target = await connectDatabase(draft, log);
    const copied = await copyDatabase(source, target).finally(() => target.close());

    const connection = new Sqlite(draft);
    connection.exec('create table backup (madeAt bigint not null, masterKey text)');
    connection.prepare('insert into backup values (@madeAt, @masterKey)').run(label);
    // A backup in WAL mode could not be opened on a read-only disk.
    connection.pragma('journal_mode = DELETE');
    connection.close();
    linkSync(draft, file);
    return copied;
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

/** Reads a backup's description, and checks that the file is undamaged. */
export function readBackupLabel(file: string): BackupLabel {
  let connection: Sqlite.Database | undefined;
  try {
    connection = new Sqlite(file, { readonly: true, fileMustExist: true });
    const verdict = connection.pragma('integrity_check(1)', { simple: true });
    const label = connection.prepare<[], BackupLabel>('select madeAt, masterKey from backup').get();
    if (verdict !== 'ok' || !label) throw new Error('it is damaged');
    return label;
  } catch (error) {
    throw new SidecarError(400, 'bad_backup', `Cannot read ${file} as a backup: ${messageOf(error)}.`, {
      hint: 'Give a file that `ocm-sidecar backup` wrote.',
    });
  } finally {
    connection?.close();
  }
}
