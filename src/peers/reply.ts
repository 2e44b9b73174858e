import type { DavReply } from '../files/dav/transport.ts';
import { parseJson } from '../lib/json.ts';
import { readUpTo } from '../lib/read-up-to.ts';
import { isJsonObject } from '../ocm/message.ts';
import { badReply } from './errors.ts';
import type { PeerReply } from './types.ts';

const MAX_REASON_LENGTH = 300;
const MAX_RETRY_AFTER_SECONDS = 24 * 3600;

export interface WholeReply extends PeerReply {
  readonly location?: string;
}

/** Reads a whole reply. A peer may echo the request's `secrets` in an error, so they are cut out of `reason`. */
export async function readReply(
  host: string,
  reply: DavReply,
  maxBytes: number,
  secrets: readonly string[] = [],
): Promise<WholeReply> {
  const { status, headers } = reply;
  const { bytes, complete } = await readUpTo(reply.chunks(), maxBytes);
  // An error page that is too large is only cut short, since its status is what matters.
  if (!complete && status < 300) throw badReply(host, `it is larger than ${maxBytes} bytes`);

  const text = new TextDecoder().decode(bytes);
  const json = parseJson(text);
  const words = status < 300 ? '' : secrets.reduce((left, secret) => left.replaceAll(secret, '…'), wordsOf(json, text));
  const line = words
    .replace(/[\p{Cc}\p{Cf}\s]+/gu, ' ')
    .trim()
    .slice(0, MAX_REASON_LENGTH)
    .replace(/\p{Cs}/gu, '');
  return {
    status,
    json,
    text,
    reason: line ? `HTTP ${status}: ${line}` : `HTTP ${status}`,
    retryAfterSeconds: retryAfter(String(headers['retry-after'] ?? '')),
    location: typeof headers.location === 'string' ? headers.location : undefined,
  };
}

function wordsOf(json: unknown, text: string): string {
  if (!isJsonObject(json)) return json === undefined && !text.trimStart().startsWith('<') ? text : '';
  const faults = Array.isArray(json.validationErrors) ? json.validationErrors.filter(isJsonObject) : [];
  // Skip a validation error that only repeats the main message.
  const fault = faults[0]?.message === json.message && json.message ? undefined : faults[0];
  const parts = [json.error, json.message, json.error_description, fault?.name, fault?.message];
  const said = parts.filter((part) => typeof part === 'string' && part !== '') as string[];
  return said.filter((part, index) => !said.slice(0, index).some((earlier) => earlier.includes(part))).join(': ');
}

function retryAfter(header: string): number | undefined {
  const seconds = /^\d+$/.test(header) ? Number(header) : Math.ceil((Date.parse(header) - Date.now()) / 1000);
  return Number.isNaN(seconds) ? undefined : Math.min(Math.max(seconds, 0), MAX_RETRY_AFTER_SECONDS);
}
