import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { Config } from '../config/schema.ts';
import type { Settings } from '../config/settings.ts';
import type { KeyPair } from '../db/acme.ts';
import type { Runtime } from '../db/runtime.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';

/** Where the HTTPS server takes its certificate from. */
export interface Certificates {
  readonly current: KeyPair;
  /** When the certificate expires. Zero while it is still self-signed. */
  readonly expiresAt: number;
  /** The answer to an authority's TLS-ALPN-01 challenge, while an order is open. */
  readonly challenge?: SecureContext;
  /** Called when `current` has changed. The server replaces this function with its own. */
  onChange(): void;
  start?(): void;
}

function readFiles({ certFile = '', keyFile = '' }: NonNullable<Config['tls']>): KeyPair {
  try {
    const pair = { cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8') };
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new SidecarError(500, 'bad_certificate', `Cannot use the TLS certificate: ${messageOf(error)}`, {
      hint: 'Check that `tls.certFile` and `tls.keyFile` are a matching pair of PEM files.',
    });
  }
}

/** Reads the certificate from the configured files, now and at each reload. */
function fromFiles(settings: Settings, initial: NonNullable<Config['tls']>): Certificates {
  const certificates = {
    current: readFiles(initial),
    get expiresAt(): number {
      return Date.parse(new X509Certificate(this.current.cert).validTo);
    },
    onChange(): void {},
  };
  settings.onChange(() => {
    const { tls } = settings.current;
    certificates.current = readFiles(tls?.certFile ? tls : initial);
    certificates.onChange();
  });
  return certificates;
}

export async function openCertificates(runtime: Runtime, tls: NonNullable<Config['tls']>): Promise<Certificates> {
  const certificates = tls.acme
    ? await (await import('./acme/index.ts')).AcmeCertificates.open(runtime, tls.acme)
    : fromFiles(runtime.settings, tls);
  runtime.metrics.gauge(
    'certificate_expiry_timestamp_seconds',
    'When the certificate expires; 0 before the first is issued.',
    () => certificates.expiresAt / 1000,
  );
  return certificates;
}
