import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Listed } from '../dav/listing.ts';
import type { SafePath } from '../dav/path.ts';
import type { TreeEntry } from '../dav/tree.ts';

export interface StoreRequest {
  /** Whose home the path is in: `{user}` in `store.headers`. */
  readonly user: string;
  readonly method: string;
  /** Below `store.url`, so it starts with the home. */
  readonly path: SafePath;
  /** Adds the trailing slash. */
  readonly isFolder?: boolean;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Readable | AsyncIterable<Uint8Array>;
  readonly signal?: AbortSignal;
}

export interface StoreReply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** Must be read, dumped or destroyed. */
  readonly body: Dispatcher.ResponseData['body'];
}

export interface StoreAbilities {
  /** Whether the store claims WebDAV class 2. */
  readonly locks: boolean;
}

/**
 * The one way to the store. Paths are below `store.url`. Trouble of any kind, the store refusing the service
 * credentials included, is a 503 `store_unavailable`, whose `detail` says what happened.
 */
export interface Store {
  /** Ends in a slash. For the embedded store, its loopback address. */
  readonly url: URL;
  /** The connections to the store, which trust `store.caFile`. They add no credentials. */
  readonly dispatcher: Dispatcher;
  /** The certificates in `store.caFile`, with Node's own; undefined without that setting. */
  readonly ca: string[] | undefined;
  /** Whether `user` can have a home: one safe segment, and listed where all users have the same one. */
  admits(user: string): boolean;
  /** Refuses with 400 `bad_user` unless `admits(user)`. */
  home(user: string): SafePath;
  isReadOnly(user: string): boolean;
  /** Whether the name configures the store, or is an upload in progress. */
  isHidden(name: string): boolean;
  /** Undefined if nothing is there, or the path holds a hidden name. */
  stat(user: string, path: SafePath): Promise<TreeEntry | undefined>;
  /** A folder's members, without the hidden ones. Refuses with 404 if there is no such folder. */
  list(user: string, path: SafePath, options?: { signal?: AbortSignal }): AsyncIterable<TreeEntry>;
  /** A Depth 1 PROPFIND with any body, in batches; the resource itself comes first. Undefined if nothing is there. */
  members(request: Omit<StoreRequest, 'method'>): Promise<AsyncIterable<Listed[]> | undefined>;
  /** Whether the user has a home of their own, which is never so where all users have the same one. */
  homeExists(user: string): Promise<boolean>;
  /** False for a wrong password. An outage, or a store that lets strangers in, is 503. */
  checkPassword(user: string, password: string): Promise<boolean>;
  /** Resolves if the store answers and takes the service credentials. */
  ping(): Promise<void>;
  abilities(user: string): Promise<StoreAbilities>;
  /** Sends with the service credentials. A safe request is retried briefly. */
  send(request: StoreRequest): Promise<StoreReply>;
  start(): void;
  stop(): Promise<void>;
}
