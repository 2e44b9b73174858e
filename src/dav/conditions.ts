import type { IncomingHttpHeaders } from 'node:http';
import { SidecarError } from '../lib/errors.ts';
import { normaliseEtag } from './entry.ts';
import { parseHttpDate } from './http-date.ts';

export interface Validators {
  readonly etag?: string;
  readonly modified?: number;
}

export function preconditionFailed(header: string): SidecarError {
  return new SidecarError(412, 'precondition_failed', `The condition in ${header} does not hold.`, { field: header });
}

function matches(list: string, current: Validators | undefined, strong: boolean): boolean {
  if (!current) return false;
  if (list.trim() === '*') return true;
  const etags = list.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];
  return etags.some(
    (etag) => !(strong && etag.startsWith('W/')) && current.etag && normaliseEtag(etag) === current.etag,
  );
}

function modifiedSince(date: string | undefined, current: Validators | undefined): boolean | undefined {
  const since = parseHttpDate(date);
  return since === undefined || current?.modified === undefined ? undefined : current.modified >= since + 1000;
}

/**
 * Returns the header whose condition fails, in the order of RFC 9110, 13.2.2. `current` is undefined for a missing
 * file.
 */
export function failedCondition(
  headers: IncomingHttpHeaders,
  current: Validators | undefined,
): 'If-Match' | 'If-Unmodified-Since' | 'If-None-Match' | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  if (match !== undefined && !matches(match, current, true)) return 'If-Match';
  if (match === undefined && modifiedSince(headers['if-unmodified-since'], current)) return 'If-Unmodified-Since';
  return noneMatch !== undefined && matches(noneMatch, current, false) ? 'If-None-Match' : undefined;
}

/** Returns the status that a conditional GET or HEAD gets instead of the content, if any. */
export function conditionalStatus(headers: IncomingHttpHeaders, current: Validators): 304 | 412 | undefined {
  const failed = failedCondition(headers, current);
  if (failed) return failed === 'If-None-Match' ? 304 : 412;
  if (headers['if-none-match'] !== undefined) return undefined;
  return modifiedSince(headers['if-modified-since'], current) === false ? 304 : undefined;
}

/** Evaluates `If-Range`. If it does not hold, the client must be sent the whole file. */
export function rangeHolds(ifRange: string | undefined, current: Validators): boolean {
  if (ifRange === undefined) return true;
  if (ifRange.includes('"')) return ifRange === current.etag;
  return current.modified !== undefined && parseHttpDate(ifRange) === current.modified;
}
