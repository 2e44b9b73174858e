import { joinPaths, pathBelow, type SafePath, slicePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';
import { isAFolder, notFound, withFailurePaths } from './errors.ts';
import type { ChangeOptions, Entry, FileSystem, TransferOptions, Written } from './file-system.ts';
import { streamAcross } from './stream-across.ts';

export interface MountTable {
  /** The name of the folder that holds the mounts. */
  readonly name: string;
  /** Lists the mounts: the root entry of each, under the name that it is mounted as. */
  list(): Promise<Entry[]>;
  /** Undefined if no mount has that name. */
  open(name: string): FileSystem | undefined | Promise<FileSystem | undefined>;
  /** The error message for an attempt to change the folder that holds the mounts. */
  readonly onlyMounts: string;
}

/** A folder whose members are other file systems. It has no ETag, since nothing here follows the changes in them. */
export function mounts(table: MountTable): FileSystem {
  const top = (): Entry => ({ name: table.name, isFolder: true, modified: Date.now(), access: 'read-only' });
  const refusal = (): SidecarError => new SidecarError(403, 'read_only', table.onlyMounts);
  const open = async (path: SafePath): Promise<FileSystem | undefined> =>
    path[0] === undefined ? undefined : table.open(path[0]);
  const named = (entry: Entry, path: SafePath): Entry =>
    path.length === 1 ? { ...entry, name: path[0] ?? '' } : entry;

  /** Runs a change in the mount that holds `path`. `creates` says that the path need not exist yet. */
  async function change<Options extends ChangeOptions, Result>(
    path: SafePath,
    options: Options,
    creates: boolean,
    run: (files: FileSystem, below: SafePath, options: Options) => Promise<Result>,
  ): Promise<Result> {
    const files = await open(path);
    if (!files) throw path.length === 0 || (creates && path.length === 1) ? refusal() : notFound();
    const mount = slicePath(path, 0, 1);
    const locks = options.locks?.flatMap((list) => {
      const below = list.path && pathBelow(mount, list.path);
      return !list.path || below ? [{ ...list, path: below }] : [];
    });
    try {
      return await run(files, slicePath(path, 1), { ...options, locks });
    } catch (error) {
      throw withFailurePaths(error, (path) => joinPaths(mount, path));
    }
  }

  async function transfer(
    method: 'move' | 'copy',
    from: SafePath,
    to: SafePath,
    options: TransferOptions,
  ): Promise<Written> {
    if (to[0] !== from[0]) return streamAcross(all, method, from, to, options);
    return change(from, options, false, (files, below, inside) => files[method](below, slicePath(to, 1), inside));
  }

  const all: FileSystem = {
    async stat(path, options) {
      if (path.length === 0) return top();
      const entry = await (await open(path))?.stat(slicePath(path, 1), options);
      return entry && named(entry, path);
    },
    async *list(path, options) {
      if (path.length === 0) return yield [top(), ...(await table.list())];
      const files = await open(path);
      if (!files) throw notFound();
      let first = true;
      for await (const batch of files.list(slicePath(path, 1), options)) {
        yield first && batch[0] ? batch.with(0, named(batch[0], path)) : batch;
        first = false;
      }
    },
    async read(path, options) {
      const files = await open(path);
      if (!files) throw path.length === 0 ? isAFolder() : notFound();
      return files.read(slicePath(path, 1), options);
    },
    // The top folder claims to support locks, because macOS otherwise mounts everything below it read-only.
    supportsLocks: async (path) => (await open(path))?.supportsLocks(slicePath(path, 1)) ?? true,
    write: (path, content, options = {}) => change(path, options, true, (files, at, o) => files.write(at, content, o)),
    makeFolder: (path, options = {}) => change(path, options, true, (files, at, o) => files.makeFolder(at, o)),
    remove: (path, options = {}) => change(path, options, false, (files, at, o) => files.remove(at, o)),
    move: (from, to, options = {}) => transfer('move', from, to, options),
    copy: (from, to, options = {}) => transfer('copy', from, to, options),
    setProperties: (path, changes, options = {}) =>
      change(path, options, false, (files, at, o) => files.setProperties(at, changes, o)),
    setModified: (path, time, options = {}) =>
      change(path, options, false, (files, at, o) => files.setModified(at, time, o)),
    lock: (path, request, options = {}) => change(path, options, true, (files, at, o) => files.lock(at, request, o)),
    unlock: (path, token, options = {}) => change(path, options, false, (files, at, o) => files.unlock(at, token, o)),
  };
  return all;
}

/** A read-only folder that only lists `names`. It serves the parent paths of a real WebDAV address. */
export function folderOfNames(name: string, names: readonly string[]): FileSystem {
  return mounts({
    name,
    onlyMounts: 'This folder cannot be changed.',
    list: async () => names.map((each) => ({ name: each, isFolder: true, modified: Date.now() })),
    open: () => undefined,
  });
}
