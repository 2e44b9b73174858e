import {
  chownSync,
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config } from '../config/schema.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { MasterKey } from './master-key.ts';
import { randomSecret } from './secret.ts';

type KeyPlace = Pick<Config, 'dataDir' | 'masterKey'>;

const MIN_LENGTH = 32;

export function masterKeyFile(config: KeyPlace): string {
  return join(config.dataDir, 'master.key');
}

/** The file that holds the new master key until a rotation has finished. */
export function nextKeyFile(config: KeyPlace): string {
  return `${masterKeyFile(config)}.next`;
}

export function readKeyFile(file: string): string | undefined {
  let text: string;
  try {
    text = readFileSync(file, 'utf8').trim();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new SidecarError(500, 'master_key_unreadable', `Cannot read the master key: ${messageOf(error)}`, {
      hint: 'Run this as the user that the sidecar runs as.',
    });
  }
  if (text.length < MIN_LENGTH) {
    throw new SidecarError(500, 'master_key_damaged', `${file} is too short to be a master key.`, {
      hint: 'Put back the copy from your backup.',
    });
  }
  return text;
}

/** Returns the `masterKey` setting or else the key file's content. Before the first start there may be neither. */
export function readMasterKeyText(config: KeyPlace): string | undefined {
  return config.masterKey ?? readKeyFile(masterKeyFile(config));
}

export function readMasterKey(config: KeyPlace): MasterKey | undefined {
  const text = readMasterKeyText(config);
  return text === undefined ? undefined : new MasterKey(text);
}

/** Syncs the folder, since a power cut could otherwise lose the file's new name. Windows cannot sync a folder. */
function syncFolderOf(file: string): void {
  if (process.platform === 'win32') return;
  const folder = openSync(dirname(file), 'r');
  fsyncSync(folder);
  closeSync(folder);
}

/** Writes a key to `file` unless the file exists already. Returns the key that the file then holds. */
export function keepKeyFile(file: string, text = randomSecret()): string {
  const draft = `${file}.${randomSecret(8)}`;
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(draft, `${text}\n`, { mode: 0o600, flush: true });
  // If root runs this command, the sidecar's own account must still be able to read the key.
  const { uid, gid } = statSync(dirname(file));
  if (process.getuid?.() === 0 && uid !== 0) chownSync(draft, uid, gid);
  try {
    // Unlike a rename, a hard link fails if the file exists, so two processes cannot overwrite each other's key.
    linkSync(draft, file);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
  syncFolderOf(file);
  return readFileSync(file, 'utf8').trim();
}

/** Moves a rotation's new key into place, provided that `fingerprint` shows that the database is sealed with it. */
export function finishRotation(config: KeyPlace, fingerprint: string): void {
  const file = nextKeyFile(config);
  const next = existsSync(file) ? readKeyFile(file) : undefined;
  if (next === undefined || new MasterKey(next).fingerprint !== fingerprint || config.masterKey === next) return;
  if (config.masterKey !== undefined) {
    throw new SidecarError(
      500,
      'wrong_master_key',
      'The master key has been rotated, and `masterKey` is the old one.',
      {
        hint: `Set it to the content of ${file}, on every replica.`,
      },
    );
  }
  renameSync(file, masterKeyFile(config));
  syncFolderOf(file);
}
