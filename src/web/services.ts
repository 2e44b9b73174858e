import type { Copies } from '../copies/index.ts';
import type { Runtime } from '../db/runtime.ts';
import type { FolderEtags } from '../files/folder-etags/index.ts';
import type { Files } from '../files/index.ts';
import type { Writes } from '../files/safe-writes/writes.ts';
import type { Mail } from '../mail/index.ts';
import type { Peers } from '../peers/index.ts';
import type { Sharing } from '../sharing/index.ts';
import type { Received } from '../sharing/received/index.ts';
import type { ShareFiles } from '../sharing/share-files/index.ts';
import type { Undo } from '../sharing/undo/index.ts';
import type { Store } from '../store/index.ts';
import type { Users } from '../users/index.ts';

/** The services that the pages use. */
export interface Services extends Runtime {
  readonly store: Store;
  readonly writes: Writes;
  readonly folderEtags: FolderEtags;
  readonly peers: Peers;
  readonly users: Users;
  readonly sharing: Sharing;
  readonly files: Files;
  readonly shareFiles: ShareFiles;
  readonly undo: Undo;
  readonly received: Received;
  readonly copies: Copies;
  readonly mail: Mail;
}
