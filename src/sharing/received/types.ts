import type { Runtime } from '../../db/runtime.ts';
import type { FileSystem } from '../../files/file-system.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { Peers } from '../../peers/index.ts';
import type { Identity } from '../../users/index.ts';
import type { Inbox, OpenShare } from '../inbox/types.ts';

export interface ReceivedServices extends Runtime {
  readonly peers: Peers;
  readonly inbox: Inbox;
}

/** The fields that are needed to reach a share on its owner's server. */
export type RemoteShare = Pick<OpenShare, 'id' | 'peer' | 'offer' | 'write'>;

/** What the browser needs to enter a peer's web app. It holds a short-lived token and never the share's secret. */
export interface WebAppEntry {
  /** Where to post `access_token` and `expired_session_redirect_uri`. Always http or https. */
  readonly url: string;
  /** How the share may be shown; never empty. */
  readonly targets: readonly ('blank' | 'iframe')[];
  readonly accessToken: string;
}

/** The files of received shares. The user's right to a share is checked at every operation. */
export interface Received {
  /** One accepted share, whose root may be a single file. */
  files(identity: Identity, id: string): FileSystem;
  /** All of a user's accepted shares as one folder. The share that a request reaches is recorded in `note`. */
  folder(identity: Identity, note?: RequestNote): FileSystem;
  /** False if `name` in that folder is a read-only share. */
  mayWrite(identity: Identity, name: string): Promise<boolean>;
  /** Exchanges the code of an accepted share that offers a web app. */
  openWebApp(identity: Identity, id: string): Promise<WebAppEntry>;
  start(): void;
}
