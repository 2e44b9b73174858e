import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { messageOf, SidecarError } from './errors.ts';

/** Reads `NODE_EXTRA_CA_CERTS`. A failure is ignored, as Node itself warns of it at its start and goes on. */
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
    // Parse the file now, because TLS would silently ignore one that holds no certificate.
    new X509Certificate(pem);
    return createSecureContext({ ca: [...rootCertificates, ...extraAuthorities(), pem] });
  } catch (error) {
    throw new SidecarError(500, 'bad_ca_file', `Cannot use ${key} ${caFile}: ${messageOf(error)}`, {
      hint: 'It must be a readable file of PEM certificates.',
    });
  }
}
