import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** The things that we sign and hand out without storing them. Their signing keys are derived from the master key. */
export type SigningPurpose = 'access token' | 'web cookies';

/** The keys that outlive a rotation of the master key, in base64url. The database holds them, sealed. */
interface Inheritance {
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
  #formerKeys: Inheritance['signingKeys'] = [];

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
  bequeath(heir: MasterKey, lifetimes: Record<SigningPurpose, number>): string {
    const own = (Object.keys(lifetimes) as SigningPurpose[]).map((purpose) => ({
      purpose,
      key: this.derive(purpose).toString('base64url'),
      until: Date.now() + lifetimes[purpose] * 1000,
    }));
    const signingKeys = [...own, ...this.#formerKeys.filter(({ until }) => until > Date.now())];
    return heir.seal(
      JSON.stringify({ hashKey: this.#hashKey.toString('base64url'), signingKeys } satisfies Inheritance),
    );
  }

  inherit(sealed: string): void {
    const { hashKey, signingKeys } = JSON.parse(this.open(sealed)) as Inheritance;
    this.#hashKey = Buffer.from(hashKey, 'base64url');
    this.#formerKeys = signingKeys;
  }

  /** Uses an HMAC, so that a thief who has only the database cannot test guesses at a secret. */
  hash(secret: string): string {
    return createHmac('sha256', this.#hashKey).update(secret).digest('base64url');
  }

  seal(text: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#sealKey, nonce);
    return Buffer.concat([nonce, cipher.update(text, 'utf8'), cipher.final(), cipher.getAuthTag()]).toString(
      'base64url',
    );
  }

  open(sealed: string): string {
    const bytes = Buffer.from(sealed, 'base64url');
    const nonce = bytes.subarray(0, NONCE_BYTES);
    const decipher = createDecipheriv('aes-256-gcm', this.#sealKey, nonce, { authTagLength: TAG_BYTES });
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString('utf8');
  }

  #derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#text, 'ocm-sidecar', purpose, 32));
  }
}
