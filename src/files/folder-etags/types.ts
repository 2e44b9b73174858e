import type { SafePath } from '../../dav/path.ts';

/** Stands in for a folder's own ETag and mtime, and moves whenever anything below the folder changes. */
export interface FolderStamp {
  /** Random, without quotes, and safe in XML and in a header as it is. */
  readonly etag: string;
  /** Milliseconds since 1970, in whole seconds. It gains at least a second at each change. */
  readonly modified: number;
}

export interface WriteOptions {
  /** The write was a PROPPATCH, so the folders below the path are as they were. */
  readonly propertiesOnly?: boolean;
}

/** Every path is a store path: below `store.url`, with the home in it. `user` is the share's owner. */
export interface Changes {
  /** Says that the folder share at `root` is in use, which keeps it walked. Cheap enough for every request. */
  watch(user: string, root: SafePath): void;
  /** Walks a newly shared folder once, in the background, so that later walks have something to compare with. */
  survey(user: string, root: SafePath): void;
  /** The stamp, if it is in memory. */
  peek(user: string, folder: SafePath): FolderStamp | undefined;
  /** The stamp, if there is one. Safe to ask of any path, so ask before listing: a stamp must not be newer than its listing. */
  recorded(user: string, folder: SafePath): Promise<FolderStamp | undefined>;
  /** The stamp of what is known to be a folder, made if it has none. Calls made together share one query. */
  stamp(user: string, folder: SafePath): Promise<FolderStamp>;
  /** Call once the store has confirmed a write, and wait before replying. A MOVE names both ends. Never rejects. */
  written(paths: readonly SafePath[], options?: WriteOptions): Promise<void>;
  /** How far the most overdue share in use is behind `store.rescanSeconds`. */
  lagSeconds(): number;
  start(): void;
  stop(): Promise<void>;
}
