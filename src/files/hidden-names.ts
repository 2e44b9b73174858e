import type { SafePath } from '../dav/path.ts';
import { SidecarError } from '../lib/errors.ts';
import { notFound, withFailurePaths } from './errors.ts';
import type { FileSystem } from './file-system.ts';
import { mapPaths } from './map-paths.ts';

/** Hides the names that configure the store or belong to the sidecar: they cannot be seen, read or written. */
export function withoutHidden(inner: FileSystem, isHidden: (name: string) => boolean): FileSystem {
  const isShown = (path: SafePath | undefined): boolean => !path?.some(isHidden);
  const files = mapPaths(inner, {
    path(path, use) {
      if (isShown(path)) return path;
      throw use === 'read' ? notFound() : new SidecarError(403, 'reserved_name', 'That name is reserved.');
    },
    async change(options, run) {
      if (options.locks?.some(({ path }) => !isShown(path))) throw notFound();
      try {
        return await run(options);
      } catch (error) {
        throw withFailurePaths(error, (path) => (isShown(path) ? path : undefined));
      }
    },
  });

  return {
    ...files,
    read: (path, options) => (isShown(path) ? inner.read(path, options) : Promise.reject(notFound())),
    stat: (path, options) => (isShown(path) ? inner.stat(path, options) : Promise.resolve(undefined)),
    async *list(path, options) {
      let first = true;
      for await (const batch of files.list(path, options)) {
        yield batch.filter(({ name }, index) => (first && index === 0) || !isHidden(name));
        first = false;
      }
    },
  };
}
