import { createHmac, createSecretKey, type KeyObject, randomUUID, timingSafeEqual } from 'node:crypto';
import type { MasterKey } from '../../crypto/master-key.ts';

export interface TokenClaims {
  readonly shareId: string;
  readonly expiresAt: number;
}

const TOKEN = /^(([\w-]{1,64})\.([0-9a-z]{1,11})\.\w{8})\.([\w-]{43})$/;

/** Access tokens name a share and a time, and are never stored. What one allows is read from the share at each use. */
export class Tokens {
  readonly #key: KeyObject;
  readonly #formerKeys: readonly { readonly key: Buffer; readonly until: number }[];

  constructor(masterKey: MasterKey) {
    this.#key = createSecretKey(masterKey.derive('access token'));
    this.#formerKeys = masterKey.formerKeys('access token');
  }

  issue({ shareId, expiresAt }: TokenClaims): string {
    const claims = `${shareId}.${expiresAt.toString(36)}.${randomUUID().slice(0, 8)}`;
    return `${claims}.${macOf(claims, this.#key)}`;
  }

  /** Undefined for anything that we did not issue. An expired token is still read. */
  read(token: string): TokenClaims | undefined {
    const [, claims, shareId, expiry, mac] = TOKEN.exec(token) ?? [];
    if (!claims || !shareId || !expiry || !mac) return undefined;
    const expiresAt = Number.parseInt(expiry, 36);
    const genuine =
      isSigned(claims, mac, this.#key) ||
      this.#formerKeys.some(({ key, until }) => expiresAt <= until && isSigned(claims, mac, key));
    return genuine ? { shareId, expiresAt } : undefined;
  }
}

function macOf(claims: string, key: KeyObject | Buffer): string {
  return createHmac('sha256', key).update(claims).digest('base64url');
}

function isSigned(claims: string, mac: string, key: KeyObject | Buffer): boolean {
  return timingSafeEqual(Buffer.from(mac), Buffer.from(macOf(claims, key)));
}
