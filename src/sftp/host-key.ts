import { createHash } from 'node:crypto';
import ssh2 from 'ssh2';
import { keepFirstHostKey } from '../db/copies/host-keys.ts';
import type { Runtime } from '../db/runtime.ts';

const ALGORITHM = 'ed25519';

/** ssh2 drops a leading zero byte from the key, so about one in 256 that it makes is one that it cannot read. */
export function generateHostKey(): string {
  for (;;) {
    const key = ssh2.utils.generateKeyPairSync(ALGORITHM).private;
    if (!(ssh2.utils.parseKey(key) instanceof Error)) return key;
  }
}

/** The same on every replica and after every restart. `fingerprint` is what `ssh` shows on first contact. */
export async function loadHostKey({ db, masterKey }: Runtime): Promise<{ key: string; fingerprint: string }> {
  const key = masterKey.open(await keepFirstHostKey(db.sql, ALGORITHM, masterKey.seal(generateHostKey())));
  const parsed = ssh2.utils.parseKey(key);
  if (parsed instanceof Error) throw parsed;
  const digest = createHash('sha256').update(parsed.getPublicSSH()).digest('base64');
  return { key, fingerprint: `SHA256:${digest.replaceAll('=', '')}` };
}
