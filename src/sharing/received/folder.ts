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
import { type Editing, withEditing } from './editing.ts';
import { EditingArea } from './editing-area.ts';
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
 * Makes an entry for a share whose server has never answered. It is a folder, which fails to open, unless a size was
 * announced. A sync client would take a missing entry for a deletion, and a file without a size for an emptied one.
 */
function announcedRoot({ resourceType, size, createdAt }: ReceivedShare): Omit<Entry, 'name'> {
  if (resourceType !== 'file' || size === undefined) return { isFolder: true, modified: createdAt };
  return { isFolder: false, size, modified: createdAt, etag: `"${size}"` };
}

interface Listed {
  readonly share: ReceivedShare;
  readonly entry: Entry;
}

/**
 * Lists each share's root as it was last seen. It waits, briefly, only for single files that have never been looked at.
 */
async function listShares(services: FolderServices, identity: Identity): Promise<Listed[]> {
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
  return shares.map((share) => {
    const root = knownRootOf(roots.get(share.id)).entry ?? announcedRoot(share);
    const writable = root.isFolder ? 'folder' : 'single-file';
    const access = looksWritable(share, memories.of(share.id)) ? writable : 'read-only';
    return { share, entry: { ...root, name: share.folder, access } };
  });
}

function editingFor(services: FolderServices, identity: Identity, listed: () => Promise<Listed[]>): Editing {
  const named = (name: string): Promise<OpenShare | undefined> => shareNamed(services, identity, name);
  return {
    isShare: async (name) => (await named(name)) !== undefined,
    async singleFile(name) {
      const share = await named(name);
      if (!share?.write) return undefined;
      const { entry } = services.memories.of(share.id).root ?? (await loadRoot(services, share.id));
      return entry?.isFolder === false ? share.id : undefined;
    },
    async area() {
      const oldest = (await listed()).findLast(({ entry }) => entry.access === 'single-file');
      // This key keeps the files from a later user of the same name, and from a sign-in without the second factor.
      const owner = JSON.stringify([identity.user, identity.mfa, oldest?.share.id]);
      return oldest && new EditingArea(services.settings.current.dataDir, owner);
    },
  };
}

/** A user's accepted shares as one folder, for one request. A move in it renames a share, for that user alone. */
export function folderOfShares(services: FolderServices, identity: Identity, note?: RequestNote): FileSystem {
  let listing: Promise<Listed[]> | undefined;
  const listed = (): Promise<Listed[]> => (listing ??= listShares(services, identity));
  const folder = mounts({
    name: 'received',
    onlyMounts: 'This folder holds only the shares that you have accepted.',
    async list() {
      listing = undefined;
      const shares = await listed();
      // Refresh the roots in the background for the next listing, after this one has been sent.
      setImmediate(() => services.refresher.refresh(shares.map(({ share }) => share)));
      return shares.map(({ entry }) => entry);
    },
    async open(name) {
      const share = await shareNamed(services, identity, name);
      if (share && note) Object.assign(note, { share: share.id, peer: share.peer });
      return share && services.filesOf(share);
    },
  });

  const renaming: FileSystem = {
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
  return withEditing(renaming, editingFor(services, identity, listed));
}
