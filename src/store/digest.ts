import { createHash, randomBytes } from 'node:crypto';

const HASHES: Readonly<Record<string, string>> = { 'SHA-512-256': 'sha512-256', 'SHA-256': 'sha256', MD5: 'md5' };
/** A parameter, or else the name of a scheme (RFC 9110, section 11.6.1). */
const PART = /([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))|([\w-]+)/g;

/** A challenge of RFC 7616. Its strings are Latin-1, one character for each byte, as in all headers. */
export interface DigestChallenge {
  readonly realm: string;
  readonly nonce: string;
  readonly opaque?: string;
  readonly algorithm?: string;
  readonly qop?: string;
  readonly stale?: string;
}

function hashOf({ algorithm = 'MD5' }: DigestChallenge): string | undefined {
  return HASHES[algorithm.toUpperCase().replace(/-SESS$/, '')];
}

/** The first Digest challenge that we can answer. Undefined if Basic is offered too, since that costs no round trip. */
export function digestChallengeIn(header: string | string[] | undefined): DigestChallenge | undefined {
  const offers: Record<string, string>[] = [];
  for (const [, name, quoted, bare, scheme] of String(header ?? '').matchAll(PART)) {
    if (scheme) offers.push({ scheme: scheme.toLowerCase() });
    else Object.assign(offers.at(-1) ?? {}, { [String(name).toLowerCase()]: quoted?.replace(/\\(.)/g, '$1') ?? bare });
  }
  if (offers.some(({ scheme }) => scheme === 'basic')) return undefined;
  return offers
    .flatMap(({ scheme, realm = '', nonce, ...rest }) =>
      scheme === 'digest' && nonce ? [{ realm, nonce, ...rest }] : [],
    )
    .find((offer: DigestChallenge) => hashOf(offer) && /(?:^|,)\s*auth\s*(?:,|$)/.test(offer.qop ?? 'auth'));
}

/** The `Authorization` header for the `count`th request under a challenge. */
export function digestAuthorization(
  challenge: DigestChallenge,
  count: number,
  login: { readonly name: string; readonly password: string },
  method: string,
  uri: string,
): string {
  const { realm, nonce, opaque, algorithm, qop } = challenge;
  const hash = (...parts: string[]): string =>
    createHash(hashOf(challenge) ?? 'md5')
      .update(parts.join(':'), 'latin1')
      .digest('hex');
  const bytesOf = (text: string): string => Buffer.from(text).toString('latin1');
  const username = bytesOf(login.name);
  const [cnonce, nc] = [randomBytes(12).toString('hex'), count.toString(16).padStart(8, '0')];
  const secret = hash(username, realm, bytesOf(login.password));
  const key = /-sess$/i.test(algorithm ?? '') ? hash(secret, nonce, cnonce) : secret;
  const response = hash(key, nonce, ...(qop ? [nc, cnonce, 'auth'] : []), hash(method, uri));

  const quoted = Object.entries({ username, realm, nonce, uri, response, opaque, cnonce: qop && cnonce }).flatMap(
    ([name, value]) => (value === undefined ? [] : [`${name}="${value.replace(/["\\]/g, '\\$&')}"`]),
  );
  const bare = [...(algorithm ? [`algorithm=${algorithm}`] : []), ...(qop ? ['qop=auth', `nc=${nc}`] : [])];
  return `Digest ${[...quoted, ...bare].join(', ')}`;
}
