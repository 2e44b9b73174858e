import type { SafePath } from '../dav/path.ts';
import type { ChangeOptions, FileSystem } from './file-system.ts';

/**
 * How an operation uses a path. `replace` is for a removal, the source of a move, and the destination of a move or
 * copy.
 */
export type Use = 'read' | 'write' | 'replace';

export interface PathRule {
  /** Returns the path to use in the inner file system, or throws to refuse. */
  path(path: SafePath, use: Use): SafePath;
  /** Runs a change, and may alter its options or its failure. */
  change?<Options extends ChangeOptions, Result>(
    options: Options,
    run: (options: Options) => Promise<Result>,
  ): Promise<Result>;
}

/** Applies a rule to every path of every method, so that a wrapper cannot overlook one. */
export function mapPaths(inner: FileSystem, rule: PathRule): FileSystem {
  const { path: at, change = (options, run) => run(options) } = rule;
  return {
    stat: async (path, options) => inner.stat(at(path, 'read'), options),
    async *list(path, options) {
      yield* inner.list(at(path, 'read'), options);
    },
    read: async (path, options) => inner.read(at(path, 'read'), options),
    supportsLocks: async (path) => inner.supportsLocks(at(path, 'read')),
    write: async (path, content, options = {}) => change(options, (o) => inner.write(at(path, 'write'), content, o)),
    makeFolder: async (path, options = {}) => change(options, (o) => inner.makeFolder(at(path, 'write'), o)),
    remove: async (path, options = {}) => change(options, (o) => inner.remove(at(path, 'replace'), o)),
    move: async (from, to, options = {}) =>
      change(options, (o) => inner.move(at(from, 'replace'), at(to, 'replace'), o)),
    async copy(from, to, options = {}) {
      const destination = at(to, 'replace');
      return change(options, (o) => inner.copy(at(from, 'write'), destination, o));
    },
    setProperties: async (path, changes, options = {}) =>
      change(options, (o) => inner.setProperties(at(path, 'write'), changes, o)),
    setModified: async (path, time, options = {}) =>
      change(options, (o) => inner.setModified(at(path, 'write'), time, o)),
    lock: async (path, request, options = {}) => change(options, (o) => inner.lock(at(path, 'write'), request, o)),
    unlock: async (path, token, options = {}) => change(options, (o) => inner.unlock(at(path, 'write'), token, o)),
  };
}
