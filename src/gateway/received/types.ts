import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SafePath } from '../../dav/path.ts';
import type { Tree, TreeEntry } from '../../dav/tree.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { Identity } from '../../users/index.ts';

/** What the browser needs to enter a peer's web app. It holds a short-lived token and never the share's secret. */
export interface WebAppEntry {
  /** Where to post `access_token` and `expired_session_redirect_uri`. Always http or https. */
  readonly url: string;
  /** How the share may be shown; never empty. */
  readonly targets: readonly ('blank' | 'iframe')[];
  readonly accessToken: string;
}

export interface ReceivedTree extends Tree {
  /** `onUnsafe` hears of each member that is left out because no safe path can stand for it. Its name is the peer's text. */
  list(path: SafePath, options?: { signal?: AbortSignal; onUnsafe?: (name: string) => void }): AsyncIterable<TreeEntry>;
}

export interface Received {
  /** The WebDAV door at `/ocm/received/`. */
  handle(request: IncomingMessage, response: ServerResponse, note: RequestNote): Promise<void>;
  /** One accepted share. The user's right to it is checked now, and again at every call. `signal` cuts its `stat`s. */
  tree(identity: Identity, id: string, signal?: AbortSignal): Promise<ReceivedTree>;
  /** Exchanges the code of an accepted share that offers a web app. */
  openWebApp(identity: Identity, id: string): Promise<WebAppEntry>;
  start(): void;
}
