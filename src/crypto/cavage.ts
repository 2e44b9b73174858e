// Signs and reads draft-cavage signatures as Nextcloud makes them. We do not use http-message-signatures for this,
// because it lacks rsa-sha512 and does not check `Date`.
import { hash, sign } from 'node:crypto';
import type { SigningKey } from './own-keys.ts';
import {
  BadSignature,
  checkDigests,
  checkFresh,
  headerOf,
  type IncomingMessage,
  MAX_SIGNATURE_HEADER_LENGTH,
  type OutgoingMessage,
  type Signature,
} from './signature.ts';

const TARGET = '(request-target)';
const REQUIRED = ['date', 'digest', 'host'];

/** Returns the headers that sign a request. The `extra` headers are signed too, and are among those returned. */
export function signCavage(
  message: OutgoingMessage,
  key: SigningKey,
  extra: Record<string, string> = {},
): Record<string, string> {
  const { method, url, body = Buffer.alloc(0) } = message;
  const headers: Record<string, string> = {
    'content-length': String(body.length),
    date: new Date().toUTCString(),
    digest: `SHA-256=${hash('sha256', body, 'base64')}`,
    host: url.host,
    ...extra,
  };
  const names = [TARGET, ...Object.keys(headers)];
  const base = signingString(names, { method, url: url.pathname + url.search, headers, body });
  const value = sign('sha256', base, key.privateKey).toString('base64');
  // Nextcloud cannot parse this header if a space follows a comma.
  const signature = `keyId="${key.keyId}",algorithm="rsa-sha256",headers="${names.join(' ')}",signature="${value}"`;
  return { ...headers, signature };
}

/**
 * Parses the signature and checks its age, its digest and the headers that it covers. The caller verifies its value.
 */
export function readCavage(message: IncomingMessage): Signature {
  const parameters = parametersOf(headerOf(message, 'signature') ?? '');
  const keyId = parameters.get('keyId');
  const value = parameters.get('signature');
  if (!keyId || !value) throw new BadSignature('Signature lacks keyId or signature');

  const listed = (parameters.get('headers') ?? '').toLowerCase().split(' ').filter(Boolean);
  // Nextcloud always signs the request target first, even when it leaves it out of `headers`.
  const covered = listed.includes(TARGET) ? listed : [TARGET, ...listed];
  const missing = REQUIRED.find((name) => !covered.includes(name));
  if (missing) throw new BadSignature(`it does not cover ${missing}`);
  checkFresh(Date.parse(headerOf(message, 'date') ?? '') / 1000, 'Date');
  checkDigests('Digest', (headerOf(message, 'digest') ?? '').split(',').map(readDigest), message.body);

  const algorithm = parameters.get('algorithm');
  const base = signingString(covered, message);
  return { scheme: 'cavage', keyId, algorithm, covered, base, value: Buffer.from(value, 'base64') };
}

function signingString(names: readonly string[], message: IncomingMessage): Buffer {
  const lines = names.map((name) => {
    const value = name === TARGET ? `${message.method.toLowerCase()} ${message.url}` : headerOf(message, name);
    if (value === undefined) throw new BadSignature('it covers something that the request does not have');
    return `${name}: ${value}`;
  });
  return Buffer.from(lines.join('\n'), 'latin1');
}

function parametersOf(header: string): Map<string, string> {
  if (header.length > MAX_SIGNATURE_HEADER_LENGTH) throw new BadSignature('the signature header is too long');
  const parameter = /\s*(\w+)=(?:"([^"]*)"|(\d+))\s*(?:,|$)/y;
  const parameters = new Map<string, string>();
  while (parameter.lastIndex < header.length) {
    const [, name, text, number = ''] = parameter.exec(header) ?? [];
    if (!name || parameters.has(name)) throw new BadSignature('the signature header is malformed');
    parameters.set(name, text ?? number);
  }
  return parameters;
}

function readDigest(member: string): [string, Buffer] {
  const [name = '', value = ''] = member.trim().split('=');
  return [name.toLowerCase(), Buffer.from(value, 'base64')];
}
