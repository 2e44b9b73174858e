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

/** A parsed signature that is recent and covers all that it must. It has not yet been verified against a key. */
export interface Signature {
  readonly scheme: Scheme;
  readonly keyId: string;
  /** The algorithm that the message names. It must match the key's. */
  readonly algorithm?: string;
  readonly covered: readonly string[];
  readonly base: Buffer;
  readonly value: Buffer;
}

/** Thrown for a malformed or outdated signature. The message is safe to show to the sender. */
export class BadSignature extends Error {}

export function checkFresh(seconds: number, name: string): void {
  const age = Date.now() / 1000 - seconds;
  if (Number.isNaN(age)) throw new BadSignature(`${name} is not a time`);
  if (Math.floor(age) > MAX_AGE_SECONDS) throw new BadSignature(`${name} is over ${MAX_AGE_SECONDS} seconds old`);
  if (-age > MAX_AHEAD_SECONDS) throw new BadSignature(`${name} is over ${MAX_AHEAD_SECONDS} seconds ahead`);
}

/** Requires at least one SHA-256 or SHA-512 digest, and that every such digest matches the body. */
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

/** Restores the `Host` and `Content-Length` that the sender signed, since a front proxy may change or drop them. */
export function asSent(message: IncomingMessage, publicUrl: string): IncomingMessage {
  const host = publicUrl.slice(publicUrl.indexOf('//') + 2);
  return { ...message, headers: { ...message.headers, host, 'content-length': String(message.body.length) } };
}

/** Returns the server that a key id names. The id has the form `host#name`, or is a URL with a fragment. */
export function serverOfKeyId(keyId: string): Server | undefined {
  const [place = '', name] = keyId.split('#');
  const host = name === undefined ? undefined : readServer(place)?.host;
  return host === undefined ? undefined : { host };
}
