import { hash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { readServer, type Server } from '../ocm/address.ts';

const MAX_AGE_SECONDS = 300;
const MAX_AHEAD_SECONDS = 60;
export const MAX_SIGNATURE_HEADER_LENGTH = 8192;

export type Scheme = 'rfc9421' | 'cavage';

export interface OutgoingMessage {
  readonly method: string;
  readonly url: URL;
  readonly body?: Buffer;
}

export interface IncomingMessage {
  readonly method: string;
  /** The path and query as they arrived. */
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  /** The exact bytes; empty for a GET. */
  readonly body: Buffer;
}

/** A signature that is fresh and covers all that it must. Only its key can tell whether it is real. */
export interface Signature {
  readonly scheme: Scheme;
  readonly keyId: string;
  /** What the message says, which the key must agree with. */
  readonly algorithm?: string;
  readonly covered: readonly string[];
  readonly base: Buffer;
  readonly value: Buffer;
}

/** Thrown while a signature is read. Its message is fit for the sender. */
export class BadSignature extends Error {}

export function checkFresh(seconds: number, name: string): void {
  const age = Date.now() / 1000 - seconds;
  if (Number.isNaN(age)) throw new BadSignature(`${name} is not a time`);
  if (Math.floor(age) > MAX_AGE_SECONDS) throw new BadSignature(`${name} is over ${MAX_AGE_SECONDS} seconds old`);
  if (-age > MAX_AHEAD_SECONDS) throw new BadSignature(`${name} is over ${MAX_AHEAD_SECONDS} seconds ahead`);
}

/** Every digest in an algorithm that we know must match, and there must be one. */
export function checkDigests(header: string, digests: Iterable<[string, Buffer | undefined]>, body: Buffer): void {
  const known = [...digests].filter(([name]) => name === 'sha-256' || name === 'sha-512');
  if (known.length === 0) throw new BadSignature(`${header} holds no SHA-256 or SHA-512 digest`);
  for (const [name, digest] of known) {
    const matches = digest?.equals(hash(name.replace('-', ''), body, 'buffer'));
    if (!matches) throw new BadSignature(`${header} does not match the body`);
  }
}

export function headerOf(message: IncomingMessage, name: string): string | undefined {
  const value = Object.hasOwn(message.headers, name) ? message.headers[name] : undefined;
  return Array.isArray(value) ? value.join(', ') : value;
}

/** The headers as the sender wrote them: a front proxy may change `Host`, and send the body in chunks. */
export function asSent(message: IncomingMessage, publicUrl: string): IncomingMessage {
  const host = publicUrl.slice(publicUrl.indexOf('//') + 2);
  return { ...message, headers: { ...message.headers, host, 'content-length': String(message.body.length) } };
}

/** The server in a key name of the form `host#name`, or a URL with a fragment. */
export function serverOfKeyId(keyId: string): Server | undefined {
  const [place = '', name] = keyId.split('#');
  const host = name === undefined ? undefined : readServer(place)?.host;
  return host === undefined ? undefined : { host };
}
