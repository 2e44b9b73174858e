import { SidecarError } from '../lib/errors.ts';

export const MAX_IF_CONDITIONS = 64;

export interface IfCondition {
  readonly not: boolean;
  readonly kind: 'token' | 'etag';
  /** The token or ETag, without its brackets. */
  readonly value: string;
}

/**
 * One list of an `If` header. It holds if all its conditions do, and the header holds if any list does (RFC 4918,
 * 10.4).
 */
export interface IfList {
  /** The URL that the list is about, not yet validated. Undefined means the request's own URL. */
  readonly resource?: string;
  readonly conditions: readonly IfCondition[];
}

// In order: a parenthesis, Not, <a URL or token>, [an ETag], and the bare token that oCIS sends to refresh a lock.
const PART = /\s*(?:([()])|(not)(?=[\s<[])|<([^<>\s]+)>|\[\s*((?:W\/)?"[^"]*"|[^"\]\s]+)\s*\]|([^\s()<>[\]]+))/iy;

function badIf(reason: string): SidecarError {
  return new SidecarError(400, 'bad_if', `The If header ${reason}.`, { field: 'If' });
}

export function parseIf(header: string): IfList[] {
  const text = header.trim();
  const lists: IfList[] = [];
  let resource: string | undefined;
  let awaitsList = true;
  let open: IfCondition[] | undefined;
  let not = false;
  let count = 0;
  if (/[^\t\x20-\x7E\xA0-\xFF]/.test(text)) throw badIf('holds a control character');
  for (PART.lastIndex = 0; PART.lastIndex < text.length; ) {
    const [, parenthesis, negation, coded, etag, bare] = PART.exec(text) ?? [];
    const value = coded ?? etag ?? bare;
    if (!open && parenthesis === '(') {
      open = [];
    } else if (!open && coded && (lists.length === 0 ? resource === undefined : resource && !awaitsList)) {
      resource = coded;
      awaitsList = true;
    } else if (open?.length && parenthesis === ')' && !not) {
      lists.push({ resource, conditions: open });
      open = undefined;
      awaitsList = false;
    } else if (open && negation && !not) {
      not = true;
    } else if (open && value) {
      if (++count > MAX_IF_CONDITIONS) throw badIf(`has more than ${MAX_IF_CONDITIONS} conditions`);
      open.push({ not, kind: etag ? 'etag' : 'token', value });
      not = false;
    } else {
      throw badIf('is malformed');
    }
  }
  if (open || awaitsList) throw badIf('ends too early');
  return lists;
}

function writeCondition({ not, kind, value }: IfCondition): string {
  return (not ? 'Not ' : '') + (kind === 'etag' ? `[${value}]` : `<${value}>`);
}

/** Writes an `If` header. Either every list must name a resource, or none. */
export function writeIf(lists: readonly IfList[]): string {
  const written = lists.map(({ resource, conditions }, index) => {
    const tag = resource === undefined || resource === lists[index - 1]?.resource ? '' : `<${resource}> `;
    return `${tag}(${conditions.map(writeCondition).join(' ')})`;
  });
  return written.join(' ');
}
