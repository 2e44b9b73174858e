import ssh2, { type AuthContext, type PublicKeyAuthContext } from 'ssh2';
import { SidecarError } from '../lib/errors.ts';
import type { Grant, ShareAccess } from '../sharing/index.ts';

/**
 * Returns the share that this user name and key open. A request without a signature only asks whether the key would do.
 */
export async function grantFor(shares: ShareAccess, request: AuthContext): Promise<Grant | undefined> {
  if (request.method !== 'publickey') return undefined;
  try {
    const grant = await shares.authoriseSsh(request.username, request.key.data);
    return request.signature === undefined || isSigned(request, request.signature) ? grant : undefined;
  } catch (error) {
    if (error instanceof SidecarError) return undefined;
    throw error;
  }
}

function isSigned({ key, blob, hashAlgo }: PublicKeyAuthContext, signature: Buffer): boolean {
  const parsed = ssh2.utils.parseKey(key.data);
  if (parsed instanceof Error || !blob || parsed.type !== key.algo) return false;
  // Refuse SHA-1, which is what RSA without a named hash means.
  if (parsed.type === 'ssh-rsa' && hashAlgo === undefined) return false;
  // Compare with `true`: despite its type, `verify` returns an Error, which is truthy, for a malformed signature.
  return parsed.verify(blob, signature, hashAlgo) === true;
}
