import type { Dispatcher } from 'undici';
import type { SafePath } from '../dav/path.ts';
import type { Spaces } from '../files/space.ts';
import type { Accounts } from './accounts.ts';
import type { StoreRequest } from './connection.ts';
import type { StoreReply } from './exchange.ts';
import type { Names } from './names.ts';
import type { Reader } from './reader.ts';
import type { RemoteStore } from './remote.ts';
import type { Uploads } from './uploads/index.ts';

export interface StoreAbilities {
  /** Whether the store claims WebDAV class 2. */
  readonly locks: boolean;
}

/**
 * The one way to the store. Paths are below `store.url`. Trouble of any kind, the store refusing the service
 * credentials included, is a 503 `store_unavailable`, whose `detail` says what happened.
 */
export interface Store extends Names, Accounts {
  readonly spaces: Spaces;
  /** The WebDAV server at `store.url`. Undefined for the embedded store. */
  readonly remote?: RemoteStore;
  stop?(): Promise<void>;
}

/** A WebDAV server, with the plain requests that `doctor` makes of it. */
export interface DavStore extends Omit<Store, 'stop'>, Reader, Uploads {
  /** Ends in a slash. */
  readonly url: URL;
  /** The connections to the store, which trust `store.caFile`. They add no credentials. */
  readonly dispatcher: Dispatcher;
  readonly remote: RemoteStore;
  /** Sends with the service credentials. A safe request is retried briefly. */
  send(request: StoreRequest): Promise<StoreReply>;
  /** For `Destination` and `If`. */
  urlOf(path: SafePath, isFolder?: boolean): string;
  /** The store path that one of the store's hrefs names, if it is safe and below `url`. */
  pathOf(href: string): SafePath | undefined;
  abilities(user: string): Promise<StoreAbilities>;
}
