import ssh2, { type AuthContext, type PublicKeyAuthContext } from 'ssh2';
import { SidecarError } from '../lib/errors.ts';
import type { Grant, ShareAccess } from '../sharing/index.ts';

/** The share that this request's user name and key open. Without a signature it is only the client's question. */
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
  // RSA with no named hash means SHA-1.
  if (parsed.type === 'ssh-rsa' && hashAlgo === undefined) return false;
  // Whatever its type says, `verify` returns an Error, which is truthy, for a signature that it cannot read.
  return parsed.verify(blob, signature, hashAlgo) === true;
}
