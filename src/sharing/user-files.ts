import type { Entry, FileSystem } from '../files/file-system.ts';
import type { Files } from '../files/index.ts';
import { mounts } from '../files/mounts.ts';
import type { RequestNote } from '../lib/request-note.ts';
import type { Identity, Users } from '../users/types.ts';
import type { Received } from './received/index.ts';

export interface UserFilesServices {
  readonly files: Files;
  readonly users: Pick<Users, 'spacesOf'>;
  readonly received: Pick<Received, 'folder'>;
}

/** An entry that is listed without asking its server, so that one server which is down does not hide the others. */
function folderNamed(name: string, isWritable: boolean): Entry {
  return { name, isFolder: true, modified: Date.now(), access: isWritable ? undefined : 'read-only' };
}

function projectFolders({ files, users }: UserFilesServices, user: string): FileSystem {
  return mounts({
    name: 'spaces',
    onlyMounts: "Only the server's operator can add, rename or remove a space.",
    list: async () => (await users.spacesOf(user)).map(({ name, role }) => folderNamed(name, role === 'member')),
    async open(name) {
      const membership = (await users.spacesOf(user)).find((space) => space.name === name);
      return membership && files.project(user, membership);
    },
  });
}

/** All of a user's files as one tree: `home/`, `spaces/NAME/` and `received/NAME/`. */
export function userFiles(services: UserFilesServices, identity: Identity, note?: RequestNote): FileSystem {
  const { user } = identity;
  const places = new Map([
    ['home', () => services.files.home(user)],
    ['spaces', () => projectFolders(services, user)],
    ['received', () => services.received.folder(identity, note)],
  ]);
  return mounts({
    name: 'files',
    onlyMounts: 'Files go in home, or in a folder in spaces or received.',
    list: async () => [...places.keys()].map((name) => folderNamed(name, name === 'home')),
    open: (name) => places.get(name)?.(),
  });
}
