import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { messageOf, SidecarError } from './errors.ts';

/** Node warns at its start if it cannot read this file, and goes on without it. */
function extraAuthorities(): string[] {
  const file = process.env.NODE_EXTRA_CA_CERTS;
  try {
    return file ? [readFileSync(file, 'utf8')] : [];
  } catch {
    return [];
  }
}

/**
 * The `secureContext` for connections that also trust `caFile`, which the setting `key` names. Make it once: given as
 * `ca`, the list would be parsed anew for each connection, and would replace `NODE_EXTRA_CA_CERTS`.
 */
export function trusting(key: string, caFile: string | undefined): SecureContext | undefined {
  if (caFile === undefined) return undefined;
  try {
    const pem = readFileSync(caFile, 'utf8');
    // TLS would skip a file that holds no certificate without a word.
    new X509Certificate(pem);
    return createSecureContext({ ca: [...rootCertificates, ...extraAuthorities(), pem] });
  } catch (error) {
    throw new SidecarError(500, 'bad_ca_file', `Cannot use ${key} ${caFile}: ${messageOf(error)}`, {
      hint: 'It must be a readable file of PEM certificates.',
    });
  }
}
