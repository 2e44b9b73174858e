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

/** Holds the new key during a rotation. */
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

/** The configured key, else the one in `dataDir`. Undefined before the first start. */
export function readMasterKeyText(config: KeyPlace): string | undefined {
  return config.masterKey ?? readKeyFile(masterKeyFile(config));
}

export function readMasterKey(config: KeyPlace): MasterKey | undefined {
  const text = readMasterKeyText(config);
  return text === undefined ? undefined : new MasterKey(text);
}

/** A new name outlasts a power cut only once its folder is synced, which Windows does not offer. */
function syncFolderOf(file: string): void {
  if (process.platform === 'win32') return;
  const folder = openSync(dirname(file), 'r');
  fsyncSync(folder);
  closeSync(folder);
}

/** Writes a key to `file`, unless one is there already, and returns the one that is there afterwards. */
export function keepKeyFile(file: string, text = randomSecret()): string {
  const draft = `${file}.${randomSecret(8)}`;
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(draft, `${text}\n`, { mode: 0o600, flush: true });
  // Root may run a command for a service that has an account of its own, which must be able to read the key.
  const { uid, gid } = statSync(dirname(file));
  if (process.getuid?.() === 0 && uid !== 0) chownSync(draft, uid, gid);
  try {
    // A link appears whole or not at all, and never replaces a key.
    linkSync(draft, file);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
  syncFolderOf(file);
  return readFileSync(file, 'utf8').trim();
}

/** Puts a rotation's new key in place, if the database, which has `fingerprint`, is sealed with it. */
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
