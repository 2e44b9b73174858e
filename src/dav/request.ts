import type { IncomingMessage } from 'node:http';
import { SidecarError } from '../lib/errors.ts';
import { splitUrl } from './href.ts';
import { pathBelow, pathFromUrl, type SafePath } from './path.ts';

export const READ_METHODS: readonly string[] = ['OPTIONS', 'PROPFIND', 'GET', 'HEAD'];
export const WRITE_METHODS: readonly string[] = [
  'PUT',
  'MKCOL',
  'DELETE',
  'MOVE',
  'COPY',
  'PROPPATCH',
  'LOCK',
  'UNLOCK',
];

export function methodNotAllowed(reason: string, allowed = [...READ_METHODS, ...WRITE_METHODS]): SidecarError {
  return new SidecarError(405, 'method_not_allowed', reason, { headers: { allow: allowed.join(', ') } });
}

export function readOnly(): SidecarError {
  return new SidecarError(403, 'read_only', 'This can be read but not changed.');
}

/** Refuses the root as the target of a DELETE, the source of a MOVE, or the destination of a COPY or MOVE. */
export function protectRoot(path: SafePath): void {
  if (path.length === 0)
    throw new SidecarError(403, 'root_protected', 'The root cannot be deleted, moved or replaced.');
}

/** Some servers copy a folder into itself without end, or delete the source when they replace its parent. */
export function refuseOverlap(from: SafePath, to: SafePath): void {
  if (pathBelow(from, to) || pathBelow(to, from)) {
    throw new SidecarError(
      403,
      'paths_overlap',
      'The source and the destination are the same, or one holds the other.',
    );
  }
}

/** A header's value, where it was sent once. */
export function headerOf(request: IncomingMessage, name: string): string | undefined {
  const value = request.headers[name];
  return typeof value === 'string' ? value : undefined;
}

function withoutDefaultPort(host: string | undefined): string | undefined {
  return host?.toLowerCase().replace(/:(?:80|443)$/, '');
}

/**
 * Converts a URL from `Destination` or `If` into a path below `root`, which is the share's own URL path. The scheme is
 * ignored, because TLS may end at a proxy.
 */
export function pathInShare(url: string, request: IncomingMessage, publicHost: string, root: SafePath): SafePath {
  // Node reads header bytes as Latin-1, and some clients leave UTF-8 unescaped.
  const { host, path } = splitUrl(url.replace(/[\x80-\xFF]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  if (!path.startsWith('/') || url.includes('#')) {
    throw new SidecarError(400, 'bad_url', 'A URL in a header must be absolute, with no fragment.');
  }
  const ours = [undefined, publicHost, request.headers.host].map(withoutDefaultPort).includes(withoutDefaultPort(host));
  const below = ours ? pathBelow(root, pathFromUrl(path)) : undefined;
  if (!below) throw new SidecarError(403, 'outside_share', 'A URL in a header lies outside the share.');
  return below;
}

export function readDestination(request: IncomingMessage, publicHost: string, root: SafePath): SafePath {
  const url = headerOf(request, 'destination');
  if (!url)
    throw new SidecarError(400, 'no_destination', 'The Destination header is missing.', { field: 'Destination' });
  return pathInShare(url, request, publicHost, root);
}

/** `Overwrite` defaults to true. rclone lacks that default, so the value must always be sent on to a store. */
export function readOverwrite(request: IncomingMessage): boolean {
  const value = headerOf(request, 'overwrite')?.toUpperCase() ?? 'T';
  if (value === 'T' || value === 'F') return value === 'T';
  throw new SidecarError(400, 'bad_overwrite', 'The Overwrite header must be T or F.', { field: 'Overwrite' });
}

export type Depth = '0' | '1' | 'infinity';

export function readDepth<Allowed extends Depth>(request: IncomingMessage, allowed: readonly Allowed[]): Allowed {
  const value = headerOf(request, 'depth')?.toLowerCase() ?? 'infinity';
  const depth = allowed.find((each) => each === value);
  if (depth) return depth;
  throw new SidecarError(400, 'bad_depth', `The Depth header must be ${allowed.join(' or ')}.`, { field: 'Depth' });
}
