import { lstat, mkdir, realpath, utimes } from 'node:fs/promises';
import { basename, dirname, join, sep } from 'node:path';
import { preconditionFailed } from '../dav/conditions.ts';
import { type SafePath, slicePath } from '../dav/path.ts';
import { nameTaken, noParent, notFound } from '../files/errors.ts';
import type { FileSystem, TransferOptions, Written } from '../files/file-system.ts';
import { isInTrash } from '../files/location.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';
import { copyFile, moveFile, removeTree, writeFile } from './changes.ts';
import { refusalFor, statOnDisk, syncToDisk } from './disk.ts';
import { download } from './download.ts';
import { pinTrashedLinks } from './links.ts';
import { describe, listMembers } from './listing.ts';

function rethrow(error: unknown): never {
  throw refusalFor(error);
}

function rethrowForNewName(error: unknown): never {
  throw codeOf(error) === 'EEXIST' ? nameTaken() : refusalFor(error, 'no parent');
}

function noLocks(): Promise<never> {
  return Promise.reject(new SidecarError(405, 'no_locks', 'A folder on the disk keeps no locks.'));
}

/** Resolves the symbolic links in a file's parent folders, but not the file itself. */
async function withoutLinksAbove(file: string): Promise<string> {
  return join(await realpath(dirname(file)), basename(file));
}

function holds(outer: string, inner: string): boolean {
  return (inner + sep).startsWith(outer + sep);
}

async function transfer(
  act: typeof moveFile,
  source: string,
  destination: string,
  options: TransferOptions,
): Promise<Written> {
  const stats = await statOnDisk(source);
  if (!stats) throw notFound();
  if (!(await statOnDisk(dirname(destination)))?.isDirectory()) throw noParent();
  const [from, to] = [await withoutLinksAbove(source), await withoutLinksAbove(destination)];
  // Because of a link, one path can lie inside the other although their names do not show it.
  if ([from, await realpath(from)].some((each) => holds(each, to) || holds(to, each))) {
    throw new SidecarError(403, 'overlap', 'The source and the destination overlap.');
  }
  const old = await lstat(to).catch((error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
  // On a disk that ignores case, renaming `a` to `A` finds the source itself at the destination.
  const replaces = old !== undefined && !(old.ino === stats.ino && from.toLowerCase() === to.toLowerCase());
  if (replaces && options.overwrite === false) throw preconditionFailed('Overwrite');
  const isFolder = stats.isDirectory();
  await act(from, to, !replaces || !(isFolder || old.isDirectory()), options);
  return { created: !replaces, isFolder };
}

/**
 * A folder on this machine. A `SafePath` cannot lead out of it. Symbolic links are followed, but only its operator can
 * make one. It keeps no locks and no new properties: the `metadata` wrapper does.
 */
export function localFileSystem(directory: string): FileSystem {
  const onDisk = (path: SafePath): string => join(directory, ...path);

  /** Runs `work`, which follows links in what is at `path`. In the trash, they must be pinned first. */
  function opening<Result>(path: SafePath, work: () => Promise<Result>): Promise<Result> {
    return isInTrash(path) ? pinTrashedLinks(join(directory, ...path.slice(0, 2))).then(work) : work();
  }

  const stat: FileSystem['stat'] = (path, options) =>
    opening(slicePath(path, 0, -1), () => describe(onDisk(path), path.at(-1) ?? '', options?.properties)).catch(
      rethrow,
    );

  return {
    stat,
    async *list(path, options = {}) {
      const entry = await stat(path, options);
      if (!entry) throw notFound();
      let first = [entry];
      try {
        await opening(path, async () => {});
        // The folder's own entry waits for the first members, so that an unreadable folder fails before any answer.
        for await (const batch of entry.isFolder ? listMembers(onDisk(path), options) : []) {
          yield first.concat(batch);
          first = [];
        }
      } catch (error) {
        rethrow(error);
      }
      if (first.length > 0) yield first;
    },
    read: (path, options = {}) =>
      opening(path, () => download(onDisk(path), options)).catch((error) =>
        rethrow(codeOf(error) === 'ENAMETOOLONG' ? notFound() : error),
      ),
    write: (path, content, options = {}) => writeFile(onDisk(path), content, options).catch(rethrowForNewName),
    makeFolder: (path) =>
      mkdir(onDisk(path))
        .then(() => syncToDisk(dirname(onDisk(path))))
        .catch(rethrowForNewName),
    remove: (path) => removeTree(onDisk(path)).catch(rethrow),
    move: (from, to, options = {}) =>
      opening(from, () => transfer(moveFile, onDisk(from), onDisk(to), options)).catch(rethrow),
    copy: (from, to, options = {}) =>
      opening(from, () => transfer(copyFile, onDisk(from), onDisk(to), options)).catch(rethrow),
    setModified: (path, modified) => utimes(onDisk(path), new Date(), new Date(modified)).then(() => true, rethrow),
    setProperties: async (_path, changes) =>
      changes.map(({ property: { uri, local } }) => ({ uri, local, status: 403 })),
    supportsLocks: async () => false,
    lock: noLocks,
    unlock: noLocks,
  };
}
