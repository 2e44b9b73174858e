import { rangeHolds } from '../../dav/conditions.ts';
import type { Entry } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { PageRequest } from '../request.ts';

export interface ByteRange {
  readonly start: number;
  /** The offset just after the last byte. */
  readonly end: number;
}

/**
 * Returns the requested range. Undefined, for several ranges or for another version of the file, means the whole file.
 */
export function rangeOf({ http: { headers }, reply }: PageRequest, file: Entry): ByteRange | undefined {
  const { size } = file;
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(headers.range ?? '') ?? [];
  if (size === undefined || !(first || last) || !rangeHolds(headers['if-range']?.toString(), file)) return undefined;
  if (first && last && Number(last) < Number(first)) return undefined;
  const start = first ? Number(first) : Math.max(size - Number(last), 0);
  if (start >= size) {
    reply.header('content-range', `bytes */${size}`);
    throw new SidecarError(416, 'bad_range', 'The range lies outside the file.');
  }
  return { start, end: first && last ? Math.min(Number(last) + 1, size) : size };
}
