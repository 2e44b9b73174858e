import { createHash } from 'node:crypto';
import ssh2 from 'ssh2';
import { keepFirstHostKey } from '../db/copies/host-keys.ts';
import type { Runtime } from '../db/runtime.ts';

const ALGORITHM = 'ed25519';

/**
 * Retries until the key parses. ssh2 drops a leading zero byte, which makes about one in 256 of its keys unreadable.
 */
export function generateHostKey(): string {
  for (;;) {
    const key = ssh2.utils.generateKeyPairSync(ALGORITHM).private;
    if (!(ssh2.utils.parseKey(key) instanceof Error)) return key;
  }
}

/** Loads the host key, which all replicas share. `fingerprint` is what `ssh` shows at the first connection. */
export async function loadHostKey({ db, masterKey }: Runtime): Promise<{ key: string; fingerprint: string }> {
  const key = masterKey.open(await keepFirstHostKey(db.sql, ALGORITHM, masterKey.seal(generateHostKey())));
  const parsed = ssh2.utils.parseKey(key);
  if (parsed instanceof Error) throw parsed;
  const digest = createHash('sha256').update(parsed.getPublicSSH()).digest('base64');
  return { key, fingerprint: `SHA256:${digest.replaceAll('=', '')}` };
}
