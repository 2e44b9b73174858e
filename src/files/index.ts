import { ROOT } from '../dav/path.ts';
import type { Runtime } from '../db/runtime.ts';
import { activityRecorder } from './activity.ts';
import type { Actor, FileSystem } from './file-system.ts';
import type { ListerOf } from './folder-etags/listing.ts';
import { withoutHidden } from './hidden-names.ts';
import { followEvent } from './metadata/follow.ts';
import { metadata } from './metadata/index.ts';
import { Records } from './metadata/records.ts';
import { permissions } from './permissions.ts';
import { safeWrites } from './safe-writes/index.ts';
import type { Writes } from './safe-writes/writes.ts';
import type { Space, Spaces } from './space.ts';
import { subtree } from './subtree.ts';
import { createTrash, type Trash } from './trash/index.ts';
import { withTrash } from './trash/wrapper.ts';

export interface FilesServices extends Runtime {
  readonly writes: Writes;
  readonly store: {
    readonly spaces: Spaces;
    isHidden(name: string): boolean;
    isReserved(name: string): boolean;
    isReadOnly(user: string): boolean;
  };
}

export interface Files {
  /** Opens a whole space with the wrappers that apply to everybody. The caller must check permissions. */
  inSpace(space: Space): FileSystem;
  /** A user's own home. */
  home(user: string, actor?: Pick<Actor, 'isCopyJob'>): FileSystem;
  /** A project folder, for one of its members or readers. */
  project(user: string, space: { id: string; name: string; role: 'member' | 'reader' }): FileSystem;
  /**
   * Opens a home for the embedded store's own WebDAV address. As on pass-through, trash and `readOnly` do not apply.
   */
  ownInStore(user: string): FileSystem;
  readonly listerOf: ListerOf;
  readonly trash: Trash;
}

/** Stacks the wrappers on a space's backend. A request passes through them from the last one added to the first. */
export function createFiles(services: FilesServices): Files {
  const { db, writes, store } = services;
  const records = new Records(db, writes.events);
  writes.events.on((event) => followEvent(records, store.spaces, event));
  writes.events.on(activityRecorder(db), { concurrent: true });
  const stacks = new WeakMap<Space, FileSystem>();

  function withHidden(space: Space): FileSystem {
    let files = stacks.get(space);
    if (files) return files;
    files = safeWrites(space, writes);
    files = withTrash(files, space, services);
    files = metadata(files, space, records);
    stacks.set(space, files);
    return files;
  }

  function inSpace(space: Space): FileSystem {
    return withoutHidden(withHidden(space), store.isHidden);
  }

  function openFor(by: Actor, id: string, name: string, mayWrite: boolean): FileSystem {
    const { user } = by;
    const files = subtree(inSpace(store.spaces.open(id, user)), ROOT, name);
    return permissions(files, { writable: mayWrite && !store.isReadOnly(user), by });
  }

  return {
    inSpace,
    trash: createTrash({ ...services, withHidden }),
    listerOf: (space) => withoutHidden(space.backend, store.isHidden),
    home: (user, actor) => openFor({ ...actor, user }, store.spaces.homeOf(user), user, true),
    ownInStore(user) {
      const space = store.spaces.open(store.spaces.homeOf(user), user);
      const files = withoutHidden(metadata(safeWrites(space, writes), space, records), store.isReserved);
      return permissions(subtree(files, ROOT, user), { writable: true, by: { user } });
    },
    project: (user, { id, name, role }) => openFor({ user }, id, name, role === 'member'),
  };
}
