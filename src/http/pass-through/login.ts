import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { Config } from '../../config/schema.ts';
import { sameSecret } from '../../crypto/secret.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import type { Store } from '../../store/index.ts';
import { foldName, readCredentials } from '../../users/credentials.ts';

const MAX_ACCEPTED_LOGINS = 10_000;
const ACCEPTED_MS = 300_000;
const DIGEST_PARAMETER = /([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g;

/** Returns the user name of a Digest header, or undefined if stores could read the header in different ways. */
function digestUser(authorization: string): string | undefined {
  const named = [...authorization.matchAll(DIGEST_PARAMETER)].filter(
    ([, name = '', quoted, bare]) => /^user/i.test(name) && !/^userhash=false$/i.test(`${name}=${quoted ?? bare}`),
  );
  const [, name, quoted, bare] = named[0] ?? [];
  if (named.length !== 1 || name?.toLowerCase() !== 'username') return undefined;
  return Buffer.from(quoted?.replace(/\\(.)/g, '$1') ?? bare ?? '', 'latin1').toString();
}

function isDigest(authorization: string): boolean {
  return /^digest\s/i.test(authorization);
}

/** Returns the user name that a request claims. Only the store can tell whether the claim is true. */
export function loginOf(authorization = ''): string | undefined {
  if (isDigest(authorization)) return digestUser(authorization);
  const credentials = readCredentials(authorization);
  return credentials?.scheme === 'basic' ? credentials.user : undefined;
}

/** Whether a store might take the request for the sidecar's own, which reaches every home. */
export function isServiceLogin({ username, token }: Config['store'], authorization: string): boolean {
  const credentials = readCredentials(authorization);
  if (credentials?.scheme === 'bearer') return token !== undefined && sameSecret(credentials.password, token);
  if (username === undefined) return false;
  const login = loginOf(authorization);
  // A store written in C ends the name at a NUL.
  return login === undefined ? isDigest(authorization) : foldName(login.split('\0')[0] ?? '') === foldName(username);
}

/** `unchecked` is a login that only the request itself can try, such as Digest, a token or a cookie. */
export type LoginStatus = 'accepted' | 'refused' | 'unchecked';

export function hasLogin({ authorization, cookie }: IncomingHttpHeaders): boolean {
  return authorization !== undefined || cookie !== undefined;
}

/** Returns a function that finds out, without sending a request on, whether the store accepts its login. */
export function createLoginCheck(
  store: Pick<Store, 'checkPassword' | 'admits'>,
  config: Config['store'],
): (headers: IncomingHttpHeaders) => Promise<LoginStatus> {
  const acceptedUntil = new BoundedMap<string, number>(MAX_ACCEPTED_LOGINS);
  return async (headers) => {
    const { authorization = '', cookie } = headers;
    const credentials = readCredentials(authorization);
    if (credentials?.scheme !== 'basic') return hasLogin(headers) ? 'unchecked' : 'refused';
    const key = createHash('sha256').update(authorization).digest('base64');
    if (performance.now() < (acceptedUntil.get(key) ?? 0)) return 'accepted';
    const isRight = await store.checkPassword(credentials.user, credentials.password).catch(() => undefined);
    if (isRight) acceptedUntil.set(key, performance.now() + ACCEPTED_MS);
    // `checkPassword` does not ask the store about the service account, or about a name that can have no home.
    const wasTried = isRight === false && store.admits(credentials.user) && !isServiceLogin(config, authorization);
    return isRight ? 'accepted' : wasTried && cookie === undefined ? 'refused' : 'unchecked';
  };
}
