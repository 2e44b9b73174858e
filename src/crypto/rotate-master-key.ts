import { existsSync, linkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/schema.ts';
import { copyDatabase, requireStopped } from '../db/copy.ts';
import { connectDatabase, type Database } from '../db/database.ts';
import { writeValue } from '../db/installation.ts';
import { openRuntime } from '../db/open-runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import { silentLog } from '../lib/log.ts';
import { finishRotation, keepKeyFile, masterKeyFile, nextKeyFile, readKeyFile } from './key-files.ts';
import { MasterKey } from './master-key.ts';

/** Matches base64url text that is long enough to be a sealed value, which has at least a nonce and a tag. */
const MAYBE_SEALED = /[\w-]{38,}/g;

export interface MasterKeyRotation {
  /** How many values were sealed anew. */
  readonly sealed: number;
  readonly newKeyFile: string;
  /** Where the old key is kept, since earlier backups need it. Absent if it came from the `masterKey` setting. */
  readonly oldKeyFile?: string;
}

/**
 * Re-encrypts every sealed value in `text`, also inside JSON or inside another sealed value. Sealed values are found by
 * trying to open them, so nobody has to maintain a list of the columns that hold them.
 */
function resealed(text: string, from: MasterKey, to: MasterKey, count: () => void): string {
  return text.replace(MAYBE_SEALED, (candidate) => {
    let plain: string;
    try {
      plain = from.open(candidate);
    } catch {
      return candidate;
    }
    count();
    return to.seal(resealed(plain, from, to, count));
  });
}

/** Builds the re-encrypted database in a scratch file, and then replaces the old content in one transaction. */
async function reseal(db: Database, config: Config, from: MasterKey, to: MasterKey): Promise<number> {
  const folder = join(config.dataDir, 'rotation');
  rmSync(folder, { recursive: true, force: true });
  const draft = await connectDatabase(join(folder, 'draft.db'), silentLog);
  let sealed = 0;
  const convertValue = (value: unknown): unknown =>
    typeof value === 'string' ? resealed(value, from, to, () => sealed++) : value;
  try {
    await copyDatabase(db, draft, {
      convert: (row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [name, convertValue(value)])),
    });
    const lifetimes = { 'access token': config.tokens.lifetimeSeconds, 'web cookies': config.signIn.lifetimeSeconds };
    await writeValue(draft.sql, 'inheritedKeys', from.sealKeysFor(to, lifetimes));
    await writeValue(draft.sql, 'keyFingerprint', to.fingerprint);
    await copyDatabase(draft, db, { replace: true });
    return sealed;
  } finally {
    await draft.close();
    rmSync(folder, { recursive: true });
  }
}

/**
 * Replaces the master key of a stopped sidecar. The new key is written to disk before the database changes. After a
 * crash at any point, one of the two key files therefore fits the database, and the next start uses that one.
 */
export async function rotateMasterKey(config: Config): Promise<MasterKeyRotation> {
  const { db, masterKey, audit } = await openRuntime(config, { write(): void {} });
  try {
    await requireStopped(db);
    if (config.masterKey !== undefined && readKeyFile(nextKeyFile(config)) === config.masterKey) {
      throw new SidecarError(409, 'rotation_unfinished', `${nextKeyFile(config)} still holds the key in use.`, {
        hint: 'Keep that key elsewhere, and delete the file.',
      });
    }
    // Reuse the key that an interrupted rotation has left, because that rotation's transaction may still commit.
    const next = new MasterKey(keepKeyFile(nextKeyFile(config)));
    const inFile = config.masterKey === undefined;
    const oldKeyFile = `${masterKeyFile(config)}.old-${masterKey.fingerprint.slice(0, 8)}`;
    if (inFile && !existsSync(oldKeyFile)) linkSync(masterKeyFile(config), oldKeyFile);

    const sealed = await reseal(db, config, masterKey, next);
    audit('keys.master_rotated', { sealed });
    if (!inFile) return { sealed, newKeyFile: nextKeyFile(config) };
    finishRotation(config, next.fingerprint);
    return { sealed, newKeyFile: masterKeyFile(config), oldKeyFile };
  } finally {
    await db.close();
  }
}
