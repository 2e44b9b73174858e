import { createPublicKey, hash } from 'node:crypto';
import { randomSecret } from '../crypto/secret.ts';
import { findAccount } from '../db/users/accounts.ts';
import * as rows from '../db/users/ssh-keys.ts';
import type { SshKeyRow } from '../db/users/tables.ts';
import { SidecarError } from '../lib/errors.ts';
import type { UsersContext } from './context.ts';
import { oneLine } from './label.ts';
import { requireExistingFactor } from './strength.ts';
import type { SshKey, SshKeys } from './types.ts';

export const MAX_SSH_KEYS = 10;
const MAX_KEY_LINE_LENGTH = 4096;
const MIN_RSA_BITS = 2048;
/**
 * The line must start with the key's type. Options before it would take effect if a peer put it in `authorized_keys`.
 */
const KEY_LINE = /^(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp(?:256|384|521))[ \t]+([A-Za-z0-9+/]+={0,2})(?:[ \t](.*))?$/;

function badKey(message: string): SidecarError {
  const hint = 'Give the one line of a file such as ~/.ssh/id_ed25519.pub.';
  return new SidecarError(400, 'bad_ssh_key', message, { field: 'key', hint });
}

/** Returns the size of an RSA key, 0 for a key of another kind, or undefined for an invalid key. */
function rsaBits(pem: string): number | undefined {
  try {
    return createPublicKey(pem).asymmetricKeyDetails?.modulusLength ?? 0;
  } catch {
    return undefined;
  }
}

export async function readSshKey(text: string): Promise<Pick<SshKey, 'publicKey' | 'fingerprint' | 'comment'>> {
  if (/PRIVATE KEY|^PuTTY-User-Key/.test(text)) throw badKey('That is a private key, which must stay with you.');
  if (text.length > MAX_KEY_LINE_LENGTH) throw badKey(`The key is longer than ${MAX_KEY_LINE_LENGTH} characters.`);
  const [, type, encoded, comment = ''] = KEY_LINE.exec(text.trim()) ?? [];
  if (type === undefined) throw badKey('That is not one Ed25519, ECDSA or RSA public key in the OpenSSH format.');

  const { default: ssh2 } = await import('ssh2');
  const key = ssh2.utils.parseKey(`${type} ${encoded}`);
  const bits = key instanceof Error ? undefined : rsaBits(key.getPublicPEM());
  if (key instanceof Error || bits === undefined) throw badKey('The key is damaged or incomplete.');
  if (type === 'ssh-rsa' && bits < MIN_RSA_BITS) throw badKey(`An RSA key needs at least ${MIN_RSA_BITS} bits.`);
  const blob = key.getPublicSSH();
  const fingerprint = `SHA256:${hash('sha256', blob, 'base64').replace(/=$/, '')}`;
  return { publicKey: `${type} ${blob.toString('base64')}`, fingerprint, comment: oneLine(comment) };
}

function describe({ id, publicKey, fingerprint, comment, createdAt }: SshKeyRow): SshKey {
  return { id, publicKey, fingerprint, comment, createdAt };
}

export function createSshKeys({ db, audit, accounts }: UsersContext): SshKeys {
  return {
    async add(identity, line) {
      const { user } = identity;
      const row = { ...(await readSshKey(line)), id: randomSecret(12), user, createdAt: Date.now() };
      const kept = await accounts.change(user, async (tx) => {
        // An SSH key opens shares at the sender's server without a second factor, so adding one needs that factor.
        requireExistingFactor(identity, await findAccount(tx.sql, user), 'add an SSH key');
        const keys = await rows.listSshKeys(tx.sql, user);
        const same = keys.find((key) => key.fingerprint === row.fingerprint);
        if (same) return same;
        if (keys.length >= MAX_SSH_KEYS) {
          throw new SidecarError(409, 'too_many_ssh_keys', `You have ${MAX_SSH_KEYS} SSH keys already.`, {
            hint: 'Remove one that you no longer use.',
          });
        }
        await accounts.register(tx, user);
        await rows.insertSshKey(tx.sql, row);
        return row;
      });
      if (kept === row) audit('ssh-key.added', { user, fingerprint: row.fingerprint, via: identity.via });
      return describe(kept);
    },

    list: async (user) => (await rows.listSshKeys(db.sql, user)).map(describe),

    async remove(user, id) {
      const row = await rows.takeSshKey(db.sql, user, id);
      if (!row) throw new SidecarError(404, 'no_such_ssh_key', 'There is no such SSH key.');
      audit('ssh-key.removed', { user, fingerprint: row.fingerprint });
    },
  };
}
