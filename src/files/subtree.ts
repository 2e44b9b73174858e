import { joinPaths, pathBelow, type SafePath } from '../dav/path.ts';
import { protectRoot } from '../dav/request.ts';
import { withFailurePaths } from './errors.ts';
import type { FileSystem } from './file-system.ts';
import { mapPaths } from './map-paths.ts';

/** Confines a file system to `root`. The root is shown as `name`, and can be neither removed nor replaced. */
export function subtree(inner: FileSystem, root: SafePath, name: string): FileSystem {
  const files = mapPaths(inner, {
    path(path, use) {
      if (use === 'replace') protectRoot(path);
      return joinPaths(root, path);
    },
    async change(options, run) {
      const locks = options.locks?.map((list) => (list.path ? { ...list, path: joinPaths(root, list.path) } : list));
      try {
        return await run(locks ? { ...options, locks } : options);
      } catch (error) {
        throw withFailurePaths(error, (path) => pathBelow(root, path));
      }
    },
  });

  return {
    ...files,
    read: (path, options) => inner.read(joinPaths(root, path), options),
    async stat(path, options) {
      const entry = await inner.stat(joinPaths(root, path), options);
      return entry && path.length === 0 ? { ...entry, name } : entry;
    },
    async *list(path, options) {
      let atRoot = path.length === 0;
      for await (const batch of inner.list(joinPaths(root, path), options)) {
        yield atRoot && batch[0] ? batch.with(0, { ...batch[0], name }) : batch;
        atRoot = false;
      }
    },
  };
}
