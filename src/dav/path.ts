import { SidecarError } from '../lib/errors.ts';

declare const checked: unique symbol;

/** Decoded path segments, none of which can lead out of the folder that the path starts from. */
export type SafePath = readonly string[] & { readonly [checked]: true };

export const ROOT = [] as readonly string[] as SafePath;
export const MAX_PATH_LENGTH = 4096;

// Lone surrogates cannot be encoded again, and U+FFFE and U+FFFF cannot stand in XML.
const FORBIDDEN = /[/\\\p{Cc}\p{Cs}\uFFFE\uFFFF]/u;

/** Whether `name` is exactly one segment: a user name or a file name. */
export function isSafeSegment(name: string): boolean {
  return name !== '' && name !== '.' && name !== '..' && !FORBIDDEN.test(name);
}

/** Every `SafePath` from outside input is made here, whatever the entry point. */
function checkSegments(segments: readonly string[]): SafePath {
  const kept = segments.filter((segment) => segment !== '' && segment !== '.');
  let length = 0;
  for (const segment of kept) {
    if (!isSafeSegment(segment)) {
      const reason = 'The path holds "..", an encoded separator, a backslash or a control character.';
      throw new SidecarError(400, 'bad_path', reason, { field: 'path' });
    }
    length += segment.length + 1;
  }
  if (length > MAX_PATH_LENGTH) {
    throw new SidecarError(414, 'path_too_long', `The path is longer than ${MAX_PATH_LENGTH} characters.`);
  }
  return kept as readonly string[] as SafePath;
}

function decodeSegment(segment: string): string {
  if (!segment.includes('%')) return segment;
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new SidecarError(400, 'bad_path', 'The path is not percent-encoded UTF-8.', { field: 'path' });
  }
}

/** Reads the path of a URL, without its query. Each segment is decoded exactly once. */
export function pathFromUrl(encoded: string): SafePath {
  return checkSegments(encoded.split('/').map(decodeSegment));
}

/** Reads a path that is not percent-encoded: from the command line, a form, SFTP or the database. */
export function pathFromText(text: string): SafePath {
  return checkSegments(text.split('/'));
}

/** `/a/b c`, or `/` for the root. The inverse of `pathFromText`. */
export function pathToText(path: SafePath): string {
  return `/${path.join('/')}`;
}

/** `/a/b%20c`, or the empty string for the root, so that it can follow any prefix. */
export function pathToUrl(path: SafePath): string {
  let encoded = '';
  for (const segment of path) encoded += `/${encodeURIComponent(segment)}`;
  return encoded;
}

export function joinPaths(base: SafePath, below: SafePath): SafePath {
  return base.concat(below) as readonly string[] as SafePath;
}

/** Segments `start` to `end`, counted as `Array.slice` counts them. */
export function slicePath(path: SafePath, start: number, end?: number): SafePath {
  return path.slice(start, end) as readonly string[] as SafePath;
}

/** The part of `path` below `root`, or undefined where it lies outside. */
export function pathBelow(root: SafePath, path: SafePath): SafePath | undefined {
  return root.every((segment, index) => path[index] === segment) ? slicePath(path, root.length) : undefined;
}
