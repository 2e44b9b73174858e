import parseRange from 'range-parser';

export interface Part {
  readonly start: number;
  /** The end is exclusive. */
  readonly end: number;
}

/**
 * Parses `Range`. Undefined means the whole file, which RFC 9110 allows for several ranges and demands for an unknown
 * unit.
 */
export function partFor(header: string | undefined, size: number): Part | 'outside' | undefined {
  if (!header?.startsWith('bytes=') || size === 0) return undefined;
  // range-parser refuses a suffix that is longer than the file, which RFC 9110, section 14.1.2, takes as all of it.
  const bounded = header.replace(/(?<=[=,] *)-(\d+)/g, (_, length) => `-${Math.min(Number(length), size)}`);
  const ranges = parseRange(size, bounded, { combine: true });
  if (ranges === -1) return 'outside';
  const [only, second] = ranges === -2 ? [] : ranges;
  return only && !second ? { start: only.start, end: only.end + 1 } : undefined;
}
