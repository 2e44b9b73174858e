import { createHmac, hkdfSync, randomBytes } from 'node:crypto';

import { decrypt, encrypt, NONCE_BYTES } from './aes-gcm.ts';

/** The things that we sign and hand out without storing them. Their signing keys are derived from the master key. */
export type SigningPurpose = 'access token' | 'web cookies';

/** The keys that outlive a rotation of the master key, in base64url. The database holds them, sealed. */
interface InheritedKeys {
  /** Stored hashes cannot be recomputed without their secrets, so the hash key never changes. */
  readonly hashKey: string;
  readonly signingKeys: readonly { readonly purpose: SigningPurpose; readonly key: string; readonly until: number }[];
}

/** The one secret that the operator keeps. Every other key is derived from it or sealed with it. */
export class MasterKey {
  /** Lets the command line act as the operator. */
  readonly operatorCredential: string;
  /** Identifies this key without revealing it. The database stores it, so that a wrong key is noticed. */
  readonly fingerprint: string;
  readonly #text: string;
  readonly #sealKey: Buffer;
  #hashKey: Buffer;
  #formerKeys: InheritedKeys['signingKeys'] = [];

  constructor(text: string) {
    this.#text = text;
    this.#sealKey = this.#derive('seal');
    this.#hashKey = this.#derive('hash');
    this.operatorCredential = this.#derive('operator').toString('base64url');
    this.fingerprint = this.#derive('fingerprint').toString('base64url');
  }

  /** Derives the current signing key for `purpose`. */
  derive(purpose: SigningPurpose): Buffer {
    return this.#derive(purpose);
  }

  /**
   * Returns the signing keys from before a rotation. Each is accepted until all that it signed has expired (`until`).
   */
  formerKeys(purpose: SigningPurpose): { key: Buffer; until: number }[] {
    return this.#formerKeys
      .filter((former) => former.purpose === purpose && former.until > Date.now())
      .map(({ key, until }) => ({ key: Buffer.from(key, 'base64url'), until }));
  }

  /**
   * Seals the keys that `next` must `inherit` in a rotation. With them, stored hashes still match, and tokens and
   * cookies stay valid for their `lifetimes`, which are in seconds.
   */
  sealKeysFor(next: MasterKey, lifetimes: Record<SigningPurpose, number>): string {
    const own = (Object.keys(lifetimes) as SigningPurpose[]).map((purpose) => ({
      purpose,
      key: this.derive(purpose).toString('base64url'),
      until: Date.now() + lifetimes[purpose] * 1000,
    }));
    const signingKeys = [...own, ...this.#formerKeys.filter(({ until }) => until > Date.now())];
    return next.seal(
      JSON.stringify({ hashKey: this.#hashKey.toString('base64url'), signingKeys } satisfies InheritedKeys),
    );
  }

  inherit(sealed: string): void {
    const { hashKey, signingKeys } = JSON.parse(this.open(sealed)) as InheritedKeys;
    this.#hashKey = Buffer.from(hashKey, 'base64url');
    this.#formerKeys = signingKeys;
  }

  /** Uses an HMAC, so that a thief who has only the database cannot test guesses at a secret. */
  hash(secret: string): string {
    return createHmac('sha256', this.#hashKey).update(secret).digest('base64url');
  }

  seal(text: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    return Buffer.concat([nonce, encrypt(this.#sealKey, nonce, text)]).toString('base64url');
  }

  open(sealed: string): string {
    const bytes = Buffer.from(sealed, 'base64url');
    return decrypt(this.#sealKey, bytes.subarray(0, NONCE_BYTES), bytes.subarray(NONCE_BYTES));
  }

  #derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#text, 'ocm-sidecar', purpose, 32));
  }
}
