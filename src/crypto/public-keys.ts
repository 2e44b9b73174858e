import { createPublicKey, type JsonWebKey, type KeyObject, verify } from 'node:crypto';
import { isJsonObject } from '../ocm/message.ts';
import type { Scheme, Signature } from './signature.ts';

const MAX_KEYS_PER_PEER = 32;
const RSA_BITS = { min: 2048, max: 8192 };

interface Algorithm {
  /** The key's type, or its curve. */
  readonly key: string;
  readonly hash: string | null;
  /** Its name in RFC 9421's registry, if it has one. */
  readonly httpName?: string;
}

/** The accepted algorithms, by their JWK `alg`. `none` and MACs are left out because they prove no sender. */
const ALGORITHMS = new Map<string, Algorithm>([
  ['Ed25519', { key: 'ed25519', hash: null, httpName: 'ed25519' }],
  ['EdDSA', { key: 'ed25519', hash: null, httpName: 'ed25519' }],
  ['ES256', { key: 'prime256v1', hash: 'sha256', httpName: 'ecdsa-p256-sha256' }],
  ['ES384', { key: 'secp384r1', hash: 'sha384', httpName: 'ecdsa-p384-sha384' }],
  ['RS256', { key: 'rsa', hash: 'sha256', httpName: 'rsa-v1_5-sha256' }],
  ['RS384', { key: 'rsa', hash: 'sha384' }],
  ['RS512', { key: 'rsa', hash: 'sha512' }],
]);

const CAVAGE_HASHES = new Map([
  [undefined, 'sha256'],
  ['rsa-sha256', 'sha256'],
  ['rsa-sha512', 'sha512'],
]);

/** A key that a peer publishes. */
export interface PublicKey {
  readonly scheme: Scheme;
  /** Undefined if the peer publishes only a PEM string, with no id. */
  readonly keyId?: string;
  readonly algorithm: string;
  readonly key: KeyObject;
}

/** Returns the usable keys of a JWK set. An unusable key is skipped, so that the peer's other keys still work. */
export function readJwks(keys: readonly unknown[]): PublicKey[] {
  return keys.slice(0, MAX_KEYS_PER_PEER).flatMap((jwk) => {
    if (!isJsonObject(jwk) || typeof jwk.kid !== 'string' || typeof jwk.alg !== 'string') return [];
    if (jwk.use !== undefined && jwk.use !== 'sig') return [];
    const key = importKey({ key: jwk as JsonWebKey, format: 'jwk' }, ALGORITHMS.get(jwk.alg)?.key);
    return key ? [{ scheme: 'rfc9421', keyId: jwk.kid, algorithm: jwk.alg, key }] : [];
  });
}

export function readLegacyKey(published: { keyId?: string; publicKeyPem: string } | undefined): PublicKey[] {
  const key = published && importKey(published.publicKeyPem, 'rsa');
  return key ? [{ scheme: 'cavage', keyId: published.keyId, algorithm: 'RSA', key }] : [];
}

function importKey(input: Parameters<typeof createPublicKey>[0], expected: string | undefined): KeyObject | undefined {
  try {
    const key = createPublicKey(input);
    const { namedCurve, modulusLength = RSA_BITS.min } = key.asymmetricKeyDetails ?? {};
    const fits = (namedCurve ?? key.asymmetricKeyType) === expected;
    return fits && modulusLength >= RSA_BITS.min && modulusLength <= RSA_BITS.max ? key : undefined;
  } catch {
    return undefined;
  }
}

/** Verifies a signature off the main thread. Returns why it is invalid, or `undefined` if it is valid. */
export function faultOf(signature: Signature, { scheme, algorithm, key }: PublicKey): Promise<string | undefined> {
  const own = ALGORITHMS.get(algorithm);
  const agrees = signature.algorithm === undefined || signature.algorithm === own?.httpName;
  const hash = scheme === 'cavage' ? CAVAGE_HASHES.get(signature.algorithm) : agrees ? own?.hash : undefined;
  if (hash === undefined) return Promise.resolve('its algorithm does not match its key');
  return new Promise<boolean>((resolve) => {
    verify(hash, signature.base, { key, dsaEncoding: 'ieee-p1363' }, signature.value, (_, valid) => resolve(valid));
  }).then(
    (valid) => (valid === true ? undefined : 'it does not match the request'),
    // Node throws if an ECDSA signature has the wrong length.
    () => 'its value is malformed',
  );
}
