import { hash, sign } from 'node:crypto';
import { httpbis, type Request } from 'http-message-signatures';
import {
  type Dictionary,
  type InnerList,
  isInnerList,
  parseDictionary,
  serializeInnerList,
  serializeItem,
} from 'structured-headers';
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

const TAG = 'ocm';
const TARGET = ['@method', '@target-uri'];
const TARGET_AND_BODY = [...TARGET, 'content-digest', 'content-length'];

type Headers = Record<string, string>;

/** Returns the headers that sign a request. The `extra` headers are signed too, and are among those returned. */
export function signRfc9421(message: OutgoingMessage, key: SigningKey, extra: Headers = {}): Headers {
  const { method, url, body } = message;
  const headers: Headers = {
    ...(body && {
      'content-digest': `sha-256=:${hash('sha256', body, 'base64')}:`,
      'content-length': `${body.length}`,
    }),
    ...extra,
  };
  const parameters = { created: Math.floor(Date.now() / 1000), keyid: key.keyId, alg: 'ed25519', tag: TAG };
  const names = [...TARGET, ...Object.keys(headers)];
  const input: InnerList = [names.map((name) => [name, new Map()]), new Map(Object.entries(parameters))];
  const value = sign(null, signatureBase(input, { method, url, headers }), key.privateKey).toString('base64');
  return { ...headers, 'signature-input': `${TAG}=${serializeInnerList(input)}`, signature: `${TAG}=:${value}:` };
}

/** The OCM signature's entry in `Signature-Input`. The header may also list signatures that others have added. */
export interface SignatureInput {
  readonly label: string;
  readonly input: InnerList;
  /** False if the request's only signature has no tag. That is accepted only from peers older than API version 1.4. */
  readonly tagged: boolean;
}

export function findSignatureInput(message: IncomingMessage): SignatureInput | undefined {
  const members = [...dictionary(message, 'signature-input')];
  const tagged = members.filter(([, [, parameters]]) => parameters.get('tag') === TAG);
  if (tagged.length > 1) throw new BadSignature(`two signatures have tag="${TAG}"`);
  const lone = members.length === 1 && !members[0]?.[1][1].has('tag') ? members[0] : undefined;
  const [label, input] = tagged[0] ?? lone ?? [];
  if (label === undefined || input === undefined) return undefined;
  if (!isInnerList(input)) throw new BadSignature('Signature-Input lists no components');
  return { label, input, tagged: tagged.length > 0 };
}

/**
 * Parses the signature and checks its age, its digest and the components that it covers, none of which the library
 * checks. The caller verifies its value.
 */
export function readRfc9421(message: IncomingMessage, { label, input }: SignatureInput, publicUrl: string): Signature {
  const [components, parameters] = input;
  const { created, expires, keyid, alg } = Object.fromEntries(parameters);
  if (typeof keyid !== 'string') throw new BadSignature('keyid is missing');
  if (alg !== undefined && typeof alg !== 'string') throw new BadSignature('alg is not a string');
  if (!Number.isInteger(created)) throw new BadSignature('created is missing');
  checkFresh(Number(created), 'created');
  if (expires !== undefined && !(Number(expires) * 1000 >= Date.now())) throw new BadSignature('it has expired');

  // A component with parameters may cover only a part of its header, so it does not count as covered.
  const covered = components.filter(([, options]) => options.size === 0).map(([name]) => String(name));
  if (new Set(covered).size < covered.length) throw new BadSignature('it lists a component twice');
  const hasBody = message.body.length > 0 || message.method !== 'GET';
  const missing = (hasBody ? TARGET_AND_BODY : TARGET).find((name) => !covered.includes(name));
  if (missing) throw new BadSignature(`it does not cover ${missing}`);
  if (covered.includes('content-digest')) {
    const digests = [...dictionary(message, 'content-digest')];
    checkDigests(
      'Content-Digest',
      digests.map(([name, [value]]) => [name, bytesOf(value)]),
      message.body,
    );
  }

  const value = bytesOf(dictionary(message, 'signature').get(label)?.[0]);
  if (!value) throw new BadSignature('Signature holds no value for its Signature-Input');
  const signed = { method: message.method, url: publicUrl + message.url, headers: message.headers as Headers };
  return { scheme: 'rfc9421', keyId: keyid, algorithm: alg, covered, base: signatureBase(input, signed), value };
}

function signatureBase(input: InnerList, message: Request): Buffer {
  try {
    const fields = input[0].map((component) => serializeItem(component));
    const components = httpbis.createSignatureBase({ fields }, message);
    const lines = components.flatMap(([name, values]) => values.map((value) => `${name}: ${value}\n`));
    return Buffer.from(`${lines.join('')}"@signature-params": ${serializeInnerList(input)}`, 'latin1');
  } catch {
    throw new BadSignature('it covers something that the request does not have');
  }
}

function dictionary(message: IncomingMessage, name: string): Dictionary {
  const text = headerOf(message, name) ?? '';
  if (text.length > MAX_SIGNATURE_HEADER_LENGTH) throw new BadSignature(`the ${name} header is too long`);
  try {
    return parseDictionary(text);
  } catch {
    throw new BadSignature(`the ${name} header is malformed`);
  }
}

function bytesOf(value: unknown): Buffer | undefined {
  return value instanceof ArrayBuffer ? Buffer.from(value) : undefined;
}
