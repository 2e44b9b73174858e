import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import type { Sql } from '../db/database.ts';
import { deleteSigningKeys, insertSigningKey, listSigningKeys, retireSigningKey } from '../db/peers/signing-keys.ts';
import type { SigningKeyRow } from '../db/peers/tables.ts';
import type { Runtime } from '../db/runtime.ts';
import type { Json } from '../ocm/message.ts';
import { randomSecret } from './secret.ts';

const TOPIC = 'signing-keys';
/** A replaced key stays published far longer than a signature is valid, or than any peer caches our keys. */
const RETIRED_KEY_PUBLISHED_MS = 24 * 3600 * 1000;
const generate = promisify(generateKeyPair);

export interface SigningKey {
  readonly keyId: string;
  readonly privateKey: KeyObject;
}

export interface KeyRotation {
  readonly keyId: string;
  /** The replaced keys that are still published. */
  readonly retired: readonly { readonly keyId: string; readonly publishedUntil: number }[];
}

interface LoadedKey extends SigningKey, Pick<SigningKeyRow, 'id' | 'type' | 'publishedUntil'> {}

/** Our two signing keys: Ed25519 for RFC 9421, and RSA for draft-cavage. Nextcloud pins the RSA key. */
export class OwnKeys {
  readonly #runtime: Runtime;
  #keys: LoadedKey[] = [];
  #loading: Promise<void> = Promise.resolve();

  private constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Loads the keys, and generates them at the first start. */
  static async open(runtime: Runtime): Promise<OwnKeys> {
    const keys = new OwnKeys(runtime);
    await keys.reload();
    for (const type of ['ed25519', 'rsa'] as const) {
      if (!keys.#keys.some((key) => key.type === type)) await keys.#addFirst(type);
    }
    runtime.db.events.on(TOPIC, () =>
      keys.reload().catch((error) => runtime.log.warn({ err: error }, 'cannot read the signing keys')),
    );
    return keys;
  }

  get current(): SigningKey {
    return this.#inUse('ed25519');
  }

  get legacy(): SigningKey {
    return this.#inUse('rsa');
  }

  /** The oldest replaced key that is still published. A peer with an outdated cache is likeliest to know this one. */
  get oldestRetired(): SigningKey | undefined {
    return this.#retired().sort((a, b) => (a.publishedUntil ?? 0) - (b.publishedUntil ?? 0))[0];
  }

  jwks(): { keys: Json[] } {
    const keys = [this.#inUse('ed25519'), ...this.#retired()].map(({ keyId, privateKey }) => ({
      ...createPublicKey(privateKey).export({ format: 'jwk' }),
      kid: keyId,
      alg: 'Ed25519',
      use: 'sig',
    }));
    return { keys };
  }

  legacyPublicKey(): { keyId: string; publicKeyPem: string } {
    const { keyId, privateKey } = this.legacy;
    return { keyId, publicKeyPem: createPublicKey(privateKey).export({ type: 'spki', format: 'pem' }).toString() };
  }

  async rotate(): Promise<KeyRotation> {
    await this.#replace('ed25519', (sql, now) => retireSigningKey(sql, now, now + RETIRED_KEY_PUBLISHED_MS));
    const { keyId } = this.current;
    this.#runtime.audit('keys.rotated', { keyId });
    return {
      keyId,
      retired: this.#retired().map((key) => ({ keyId: key.keyId, publishedUntil: key.publishedUntil ?? 0 })),
    };
  }

  /** Replaces the RSA key. A discovery document can hold only one, so the old key stops being published at once. */
  async rotateLegacy(): Promise<void> {
    await this.#replace('rsa', (sql) => deleteSigningKeys(sql, 'rsa'));
    this.#runtime.audit('keys.rotated', { keyId: this.legacy.keyId });
  }

  /** Reloads the keys. Reads run one after another, so that an older result never replaces a newer one. */
  reload(): Promise<void> {
    const read = async (): Promise<void> => {
      const rows = await listSigningKeys(this.#runtime.db.sql);
      this.#keys = rows.map((row) => this.#load(row));
    };
    this.#loading = this.#loading.then(read, read);
    return this.#loading;
  }

  async #replace(type: SigningKeyRow['type'], retireOld: (sql: Sql, now: number) => Promise<void>): Promise<void> {
    const row = await this.#generate(type);
    await this.#runtime.db.transaction(async (tx) => {
      await tx.lock(TOPIC);
      await retireOld(tx.sql, row.createdAt);
      await insertSigningKey(tx.sql, row);
      tx.announce(TOPIC, row.id);
    });
    await this.reload();
  }

  #load(row: SigningKeyRow): LoadedKey {
    const { settings, masterKey } = this.#runtime;
    const loaded = this.#keys.find((key) => key.id === row.id);
    return {
      ...row,
      // Nextcloud parses the RSA key's id as a URL to find the signer's host.
      keyId: row.type === 'rsa' ? `${settings.current.publicUrl}/ocm#signature` : `${settings.host}#${row.id}`,
      privateKey: loaded?.privateKey ?? createPrivateKey(masterKey.open(row.privateKey)),
    };
  }

  /** Stores a first key. If replicas start together, the one that gets the lock first wins, and all use its key. */
  async #addFirst(type: SigningKeyRow['type']): Promise<void> {
    const row = await this.#generate(type);
    await this.#runtime.db.transaction(async (tx) => {
      await tx.lock(TOPIC);
      const stored = await listSigningKeys(tx.sql);
      if (!stored.some((key) => key.type === type)) await insertSigningKey(tx.sql, row);
    });
    await this.reload();
  }

  async #generate(type: SigningKeyRow['type']): Promise<SigningKeyRow> {
    const pair = await (type === 'rsa' ? generate('rsa', { modulusLength: 2048 }) : generate('ed25519'));
    const pem = pair.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
    const privateKey = this.#runtime.masterKey.seal(pem);
    return { id: `key-${randomSecret(12)}`, type, privateKey, createdAt: Date.now(), publishedUntil: null };
  }

  #inUse(type: SigningKeyRow['type']): LoadedKey {
    const key = this.#keys.find((each) => each.type === type && each.publishedUntil === null);
    if (!key) throw new Error(`the database holds no ${type} signing key`);
    return key;
  }

  #retired(): LoadedKey[] {
    return this.#keys.filter((key) => (key.publishedUntil ?? 0) > Date.now());
  }
}
