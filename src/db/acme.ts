import { X509Certificate } from 'node:crypto';
import type { MasterKey } from '../crypto/master-key.ts';
import type { Sql, Transaction } from './database.ts';
import { readValue, writeValue } from './installation.ts';

export const ACME_TOPIC = 'acme';

/** A certificate and its private key, as PEM. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

/** All that replicas share about their certificate. */
export interface AcmeState {
  readonly accountKey: string;
  /** Self-signed until the first one has been issued. */
  readonly certificate: KeyPair;
  /** The host and the authority's directory URL that `certificate` was issued for. Absent while it is self-signed. */
  readonly issuedFor?: string;
  /** The challenge certificate that every replica shows to the authority during an order. */
  readonly challenge?: KeyPair;
  readonly failures: number;
  readonly retryAt: number;
  readonly lastError?: string;
}

export async function readAcme(sql: Sql, masterKey: MasterKey): Promise<AcmeState | undefined> {
  const sealed = await readValue(sql, 'acme');
  return sealed === undefined ? undefined : (JSON.parse(masterKey.open(sealed)) as AcmeState);
}

export async function writeAcme(tx: Transaction, masterKey: MasterKey, state: AcmeState): Promise<void> {
  await writeValue(tx.sql, 'acme', masterKey.seal(JSON.stringify(state)));
  tx.announce(ACME_TOPIC, '');
}

/** When the certificate expires. Undefined while none has been issued. */
export function issuedUntil(state: AcmeState | undefined): number | undefined {
  return state?.issuedFor ? Date.parse(new X509Certificate(state.certificate.cert).validTo) : undefined;
}
