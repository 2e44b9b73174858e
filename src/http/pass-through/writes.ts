import type { SafePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import type { FolderEtags } from '../../files/folder-etags/index.ts';
import type { Sharing } from '../../sharing/index.ts';
import type { Store } from '../../store/store.ts';

export const CHANGING_METHODS = new Set(['PUT', 'PATCH', 'MKCOL', 'DELETE', 'COPY', 'MOVE', 'PROPPATCH', 'LOCK']);

export interface WriteServices extends Pick<Runtime, 'log'> {
  readonly store: Store;
  readonly folderEtags: FolderEtags;
  readonly sharing: Pick<Sharing, 'sent'>;
}

/** A write that the store has answered. The paths are store paths, and undefined outside `store.url`. */
export interface AnsweredWrite {
  readonly method: string;
  readonly status: number;
  readonly user: string;
  readonly source: SafePath | undefined;
  readonly destination: SafePath | undefined;
}

/** A 200 may be a sign-in page and a 207 a failure, so for those the store is asked what is left. */
async function isGone({ store }: WriteServices, { status, user }: AnsweredWrite, path: SafePath): Promise<boolean> {
  return status === 201 || status === 204 || (await store.stat(user, path)) === undefined;
}

async function revokeRemoved(services: WriteServices, write: AnsweredWrite): Promise<void> {
  const { method, status, user, source, destination } = write;
  if (source && (method === 'DELETE' || method === 'MOVE') && (await isGone(services, write, source))) {
    await services.sharing.sent.rootRemoved(source);
  }
  // A folder that replaces a share's root is not what was shared. A file that does is how editors save.
  // nginx answers 201 also when it has replaced a folder.
  if (destination && (status === 201 || status === 204) && (await services.store.stat(user, destination))?.isFolder) {
    await services.sharing.sent.rootRemoved(destination);
  }
}

/** Moves folder ETags, and revokes shares whose root has gone. The write has happened, so this never rejects. */
export async function recordWrite(services: WriteServices, write: AnsweredWrite): Promise<void> {
  const { method, status, source, destination } = write;
  if (status < 200 || status > 299 || (method === 'LOCK' && status !== 201)) return;
  try {
    await revokeRemoved(services, write);
  } catch (error) {
    services.log.error({ err: error, method }, 'could not revoke the shares of a removed folder');
  }
  const paths = [method === 'COPY' ? undefined : source, destination].filter((path) => path !== undefined);
  const { spaces } = services.store;
  const locations = paths
    .map((path) => spaces.locate(path, write.user))
    .flatMap((found) => (found === 'everything' ? [] : found));
  const folders = locations.map(({ space, path }) => ({ space: spaces.open(space, write.user), path }));
  await services.folderEtags.touch(folders, { keepBelow: method === 'PROPPATCH' });
}
