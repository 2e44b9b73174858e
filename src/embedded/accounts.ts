import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/schema.ts';
import { randomSecret, sameSecret } from '../crypto/secret.ts';
import { isSafeSegment, pathFromText, ROOT, type SafePath } from '../dav/path.ts';

export interface Account {
  readonly username: string;
  /** The only tree that the account may reach. */
  readonly home: SafePath;
}

export interface ServiceCredential {
  readonly username: string;
  readonly password: string;
}

export function createServiceCredential(): ServiceCredential {
  return { username: `service-${randomSecret(12)}`, password: randomSecret(40) };
}

function homeOf(config: Config, user: string): SafePath {
  return pathFromText(config.store.home.split('{user}').join(user));
}

export function makeHomes(directory: string, config: Config): void {
  mkdirSync(directory, { recursive: true });
  for (const user of Object.keys(config.users).filter(isSafeSegment)) {
    mkdirSync(join(directory, ...homeOf(config, user)), { recursive: true });
  }
}

export function findAccount(
  config: Config,
  service: ServiceCredential,
  authorization: string | undefined,
): Account | undefined {
  const pair = Buffer.from(/^Basic +(\S+)$/i.exec(authorization ?? '')?.[1] ?? '', 'base64').toString();
  const colon = pair.indexOf(':');
  if (colon < 0) return undefined;
  const username = pair.slice(0, colon);
  const password = pair.slice(colon + 1);
  if (username === service.username) {
    return sameSecret(password, service.password) ? { username, home: ROOT } : undefined;
  }
  const expected = Object.hasOwn(config.users, username) ? config.users[username]?.password : undefined;
  // An unknown name costs the same comparison as a known one.
  const matches = sameSecret(password, expected ?? '');
  return matches && expected && isSafeSegment(username) ? { username, home: homeOf(config, username) } : undefined;
}
