import { ROOT, type SafePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';
import { isAFolder, notFound } from './errors.ts';
import type { Entry, FileSystem } from './file-system.ts';
import { mapPaths } from './map-paths.ts';

/** Shows a file system whose root is a file as a folder that holds only that file, under `name`. */
export function singleFileAsFolder(inner: FileSystem, name: string): FileSystem {
  const isFile = (path: SafePath): boolean => path.length === 1 && path[0] === name;
  const folderOf = ({ modified, access }: Entry): Entry => ({ name, isFolder: true, modified, access });
  const files = mapPaths(inner, {
    path(path, use) {
      if (isFile(path) && use !== 'replace') return ROOT;
      if (use === 'read') throw path.length === 0 ? isAFolder() : notFound();
      throw new SidecarError(403, 'single_file', 'This share is one file, which can only be read or replaced.');
    },
  });

  return {
    ...files,
    async stat(path, options) {
      const file = path.length === 0 || isFile(path) ? await inner.stat(ROOT, options) : undefined;
      return file && (path.length === 0 ? folderOf(file) : { ...file, name });
    },
    async *list(path, options) {
      const file = path.length === 0 || isFile(path) ? await inner.stat(ROOT, options) : undefined;
      if (!file) throw notFound();
      yield path.length === 0 ? [folderOf(file), { ...file, name }] : [{ ...file, name }];
    },
  };
}
