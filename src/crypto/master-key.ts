import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';
import { linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/schema.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { randomSecret } from './secret.ts';

type KeyPlace = Pick<Config, 'dataDir' | 'masterKey'>;

const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const MIN_LENGTH = 32;

/** The one secret that the operator keeps. Every other key is derived from it or sealed with it. */
export class MasterKey {
  /** Lets the command line act as the operator. */
  readonly operatorCredential: string;
  /** Tells which key a database was made with, and reveals nothing of it. */
  readonly fingerprint: string;
  readonly #text: string;
  readonly #sealKey: Buffer;
  readonly #hashKey: Buffer;

  constructor(text: string) {
    this.#text = text;
    this.#sealKey = this.derive('seal');
    this.#hashKey = this.derive('hash');
    this.operatorCredential = this.derive('operator').toString('base64url');
    this.fingerprint = this.derive('fingerprint').toString('base64url');
  }

  derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#text, 'ocm-sidecar', purpose, 32));
  }

  /** Keyed, so that a stolen database allows no guessing. */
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
}

export function masterKeyFile(config: KeyPlace): string {
  return join(config.dataDir, 'master.key');
}

/** The configured key, else the one in `dataDir`. Undefined before the first start. */
export function readMasterKeyText(config: KeyPlace): string | undefined {
  if (config.masterKey !== undefined) return config.masterKey;
  const file = masterKeyFile(config);
  let text: string;
  try {
    text = readFileSync(file, 'utf8').trim();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new SidecarError(500, 'master_key_unreadable', `Cannot read the master key: ${messageOf(error)}`, {
      hint: 'Run this as the user that the sidecar runs as.',
    });
  }
  if (text.length < MIN_LENGTH) {
    throw new SidecarError(500, 'master_key_damaged', `${file} is too short to be a master key.`, {
      hint: 'Put back the copy from your backup.',
    });
  }
  return text;
}

export function readMasterKey(config: KeyPlace): MasterKey | undefined {
  const text = readMasterKeyText(config);
  return text === undefined ? undefined : new MasterKey(text);
}

/** Writes a key into `dataDir`, unless one is there already, and returns the one that is there afterwards. */
export function writeMasterKey(config: KeyPlace, text = randomSecret()): MasterKey {
  const file = masterKeyFile(config);
  const draft = `${file}.${randomSecret(8)}`;
  mkdirSync(config.dataDir, { recursive: true, mode: 0o700 });
  writeFileSync(draft, `${text}\n`, { mode: 0o600, flush: true });
  try {
    // A link appears whole or not at all, and never replaces a key.
    linkSync(draft, file);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
  return new MasterKey(readFileSync(file, 'utf8').trim());
}
