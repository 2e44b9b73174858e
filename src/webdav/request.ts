import type { IncomingMessage, ServerResponse } from 'node:http';
import { hrefOf, splitUrl } from '../dav/href.ts';
import { joinPaths, pathFromUrl, type SafePath } from '../dav/path.ts';
import { pathInShare, readDestination } from '../dav/request.ts';
import type { FileSystem } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';

/** Lock tokens that a client has chosen for itself, each standing for the token of a real lock. */
export interface LockAliases {
  resolve(path: SafePath, alias: string): Promise<string | undefined>;
  remember(path: SafePath, alias: string, token: string): Promise<void>;
  forget(path: SafePath, alias: string): Promise<void>;
}

/** A WebDAV request whose sender is known, with the files that they may reach. */
export interface DavRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly publicUrl: string;
  readonly files: FileSystem;
  /** If false, every write is refused at once, and OPTIONS offers none. */
  readonly writable: boolean;
  /** The name of the root of `files`. */
  readonly name: string;
  /** The whole path of the request's URL. */
  readonly url: SafePath;
  /** The prefix of `url` that maps to the root of `files`. */
  readonly base: SafePath;
  /** The requested path, relative to the root of `files`. */
  readonly path: SafePath;
  /** Maps a path below `base` to the path in `files`, where a client may write one path in several ways. */
  resolve?(below: SafePath): SafePath;
  readonly lockAliases?: LockAliases;
  /** The limit for an XML body, where it is not the usual one. */
  readonly maxXmlBytes?: number;
}

export function readUrl(request: IncomingMessage): SafePath {
  const { path } = splitUrl(request.url ?? '');
  // Refuse a fragment. Ignoring it would let `DELETE /folder/#x` delete the folder.
  if (path.includes('#')) throw new SidecarError(400, 'bad_path', 'The path holds a fragment.', { field: 'path' });
  return pathFromUrl(path);
}

export function endsInSlash({ request }: DavRequest): boolean {
  return splitUrl(request.url ?? '').path.endsWith('/');
}

/** The path in `files` that a URL in the `If` header names. */
export function pathOfUrl(dav: DavRequest, url: string): SafePath {
  const below = pathInShare(url, dav.request, new URL(dav.publicUrl).host, dav.base);
  return dav.resolve?.(below) ?? below;
}

export function destinationOf(dav: DavRequest): SafePath {
  const below = readDestination(dav.request, new URL(dav.publicUrl).host, dav.base);
  return dav.resolve?.(below) ?? below;
}

/** The href of what was asked for. A single file keeps its slash, since peers take that URL for the share's root. */
export function ownHref(dav: DavRequest, isFolder: boolean): string {
  return hrefOf('', dav.url, isFolder || (dav.path.length === 0 && endsInSlash(dav)));
}

export function hrefAt({ base }: DavRequest, path: SafePath, isFolder: boolean): string {
  return hrefOf('', joinPaths(base, path), isFolder);
}
