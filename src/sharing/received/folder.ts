import { preconditionFailed } from '../../dav/conditions.ts';
import { ROOT } from '../../dav/path.ts';
import { protectRoot } from '../../dav/request.ts';
import { findRoots } from '../../db/sharing/received-roots.ts';
import { notFound } from '../../files/errors.ts';
import type { Entry, FileSystem } from '../../files/file-system.ts';
import { mounts } from '../../files/mounts.ts';
import { codeOf } from '../../lib/errors.ts';
import type { RequestNote } from '../../lib/request-note.ts';
import type { Identity } from '../../users/index.ts';
import type { OpenShare, ReceivedShare } from '../inbox/types.ts';
import type { Memories } from './memory.ts';
import type { RootRefresher } from './refresh.ts';
import { knownRootOf, loadRoot } from './roots.ts';
import { looksWritable, type ShareFiles } from './share-files.ts';
import type { ReceivedServices } from './types.ts';

export interface FolderServices extends ReceivedServices {
  readonly memories: Memories;
  readonly refresher: RootRefresher;
  filesOf(share: OpenShare): Promise<ShareFiles>;
}

/** Undefined if the user has no share of that name. */
export function shareNamed(
  { inbox }: ReceivedServices,
  identity: Identity,
  name: string,
): Promise<OpenShare | undefined> {
  return inbox.openFolder(identity, name).catch((error: unknown) => {
    if (codeOf(error) === 'no_such_share') return undefined;
    throw error;
  });
}

/**
 * A share whose server has never answered is listed as a folder, which fails to open, unless its size was announced. A
 * sync client would take a missing entry for a deletion, and a file without a size for an emptied one.
 */
function announcedRoot({ resourceType, size, createdAt }: ReceivedShare): Omit<Entry, 'name'> {
  if (resourceType !== 'file' || size === undefined) return { isFolder: true, modified: createdAt };
  return { isFolder: false, size, modified: createdAt, etag: `"${size}"` };
}

/** Each share's root as it was last seen. Peers are asked again in the background, for the next listing. */
async function listShares(services: FolderServices, identity: Identity): Promise<Entry[]> {
  const { db, inbox, memories, refresher } = services;
  const shares = (await inbox.openable(identity)).filter(({ protocols }) =>
    protocols.some((protocol) => protocol === 'webdav' || protocol === 'datatx'),
  );
  const ids = shares.map(({ id }) => id);
  let roots = await findRoots(db.sql, ids);
  const isUntried = (id: string): boolean => !roots.get(id)?.entry && !roots.get(id)?.failures;
  const unknown = shares.filter(({ id, resourceType }) => resourceType === 'file' && isUntried(id));
  if (unknown.length > 0) {
    await refresher.firstLook(unknown);
    roots = await findRoots(db.sql, ids);
  }
  setImmediate(() => refresher.refresh(shares));
  return shares.map((share) => {
    const root = knownRootOf(roots.get(share.id)).entry ?? announcedRoot(share);
    const writable = root.isFolder ? 'folder' : 'single-file';
    return {
      ...root,
      name: share.folder,
      access: looksWritable(share, memories.of(share.id)) ? writable : 'read-only',
    };
  });
}

/** A user's accepted shares as one folder, in which a move renames a share for that user alone. */
export function folderOfShares(services: FolderServices, identity: Identity, note?: RequestNote): FileSystem {
  const folder = mounts({
    name: 'received',
    onlyMounts: 'This folder holds only the shares that you have accepted.',
    list: () => listShares(services, identity),
    async open(name) {
      const share = await shareNamed(services, identity, name);
      if (share && note) Object.assign(note, { share: share.id, peer: share.peer });
      return share && services.filesOf(share);
    },
  });

  return {
    ...folder,
    async move(from, to, options = {}) {
      const [[name], [newName]] = [from, to];
      if (name === undefined || newName === undefined || from.length > 1 || to.length > 1)
        return folder.move(from, to, options);
      const share = await shareNamed(services, identity, name);
      if (!share) throw notFound();
      const other = await shareNamed(services, identity, newName).catch(() => undefined);
      if (other && other.id !== share.id && options.overwrite === false) throw preconditionFailed('Overwrite');
      if (newName === share.folder || (other && other.id !== share.id)) protectRoot(ROOT);
      await options.beforeCommit?.(await folder.stat(from));
      await services.inbox.rename(identity, share.id, newName);
      const { entry } = await loadRoot(services, share.id);
      return { created: true, isFolder: entry?.isFolder ?? true };
    },
  };
}
