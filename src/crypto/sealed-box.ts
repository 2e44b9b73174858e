import { createPrivateKey, createPublicKey, diffieHellman, hash, type KeyObject, randomBytes } from 'node:crypto';
import { decrypt, encrypt, NONCE_BYTES } from './aes-gcm.ts';

// Public-key encryption to the holder of a secret (X25519 and AES-GCM). Sealing needs only the public key, so a text
// can be sealed for an app password that the sidecar does not have at that moment.

/** The PKCS #8 header of an X25519 private key (RFC 8410), which the 32 bytes of the key follow. */
const PKCS8_HEADER = Buffer.from('302e020100300506032b656e04220420', 'hex');
/** Each box has a key of its own, so a fixed nonce is safe. */
const NONCE = Buffer.alloc(NONCE_BYTES);

function privateKeyOf(secret: string): KeyObject {
  const key = Buffer.concat([PKCS8_HEADER, hash('sha256', `sealed box ${secret}`, 'buffer')]);
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

function publicHalf(privateKey: KeyObject): string {
  return String(createPublicKey(privateKey).export({ format: 'jwk' }).x);
}

function sharedKey(privateKey: KeyObject, x: string): Buffer {
  const publicKey = createPublicKey({ key: { kty: 'OKP', crv: 'X25519', x }, format: 'jwk' });
  return hash('sha256', diffieHellman({ privateKey, publicKey }), 'buffer');
}

/**
 * Derives the public key of `secret`. The derivation is fast, so `secret` must be random and not chosen by a person.
 */
export function publicKeyOf(secret: string): string {
  return publicHalf(privateKeyOf(secret));
}

export function sealBox(publicKey: string, text: string): string {
  const privateKey = privateKeyOf(randomBytes(32).toString('hex'));
  const sealed = encrypt(sharedKey(privateKey, publicKey), NONCE, text);
  return `${publicHalf(privateKey)}.${sealed.toString('base64url')}`;
}

/** Throws if the box was sealed for another secret, or has been changed. */
export function openBox(secret: string, box: string): string {
  const [sender = '', sealed = ''] = box.split('.');
  return decrypt(sharedKey(privateKeyOf(secret), sender), NONCE, Buffer.from(sealed, 'base64url'));
}
