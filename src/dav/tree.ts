import type { Readable } from 'node:stream';
import type { SafePath } from './path.ts';

export interface TreeEntry {
  /** One safe path segment; for the root, the tree's own name. */
  readonly name: string;
  readonly isFolder: boolean;
  readonly size?: number;
  /** Milliseconds since 1970. */
  readonly modified?: number;
  readonly etag?: string;
  readonly contentType?: string;
}

export interface TreeFile {
  /** Fails rather than ending early. Destroying it cancels the download. */
  readonly body: Readable;
  /** The number of bytes in `body`, where known. */
  readonly size?: number;
  readonly contentType?: string;
}

/**
 * A home, a sent share or a received share, for the doors that do not speak WebDAV. It applies the same confinement
 * and permissions as the gateway, at every call, and refuses with a `SidecarError` that has the WebDAV status.
 * The root of a single-file share is the file.
 */
export interface Tree {
  readonly writable: boolean;
  stat(path: SafePath): Promise<TreeEntry | undefined>;
  list(path: SafePath, options?: { signal?: AbortSignal }): AsyncIterable<TreeEntry>;
  read(path: SafePath, options?: { offset?: number; signal?: AbortSignal }): Promise<TreeFile>;
  /** If `body` fails, the old file stays whole. Without `overwrite`, an existing file is 412. */
  write(
    path: SafePath,
    body: Readable,
    options: { overwrite: boolean; size?: number; signal?: AbortSignal },
  ): Promise<void>;
  makeFolder(path: SafePath): Promise<void>;
  remove(path: SafePath): Promise<void>;
  move(from: SafePath, to: SafePath, options: { overwrite: boolean }): Promise<void>;
}
