import { readOnly } from '../dav/request.ts';
import { extend } from '../lib/extend.ts';
import type { Actor, Entry, FileSystem } from './file-system.ts';
import { mapPaths } from './map-paths.ts';

export interface Permissions {
  readonly writable: boolean;
  /** Every change is attributed to this actor, whichever actor the caller passes. */
  readonly by?: Actor;
  /** Runs just before a change commits. Throws if the right to write has ended while the change was waiting. */
  recheck?(): Promise<void>;
}

export function isWritable(entry: Entry): boolean {
  return entry.access !== 'read-only';
}

function asReadOnly(entry: Entry): Entry {
  return extend(entry, { access: 'read-only' } as const);
}

/** Lets through only the changes that are allowed, and marks entries that cannot be changed. */
export function permissions(inner: FileSystem, { writable, by, recheck }: Permissions): FileSystem {
  const files = mapPaths(inner, {
    path(path, use) {
      if (use !== 'read' && !writable) throw readOnly();
      return path;
    },
    change: (options, run) =>
      run(
        extend(options, {
          by,
          async beforeCommit(current?: Entry) {
            await recheck?.();
            await options.beforeCommit?.(current);
          },
        }),
      ),
  });
  if (writable) return { ...files, read: inner.read, stat: inner.stat, list: inner.list };

  return {
    ...files,
    read: inner.read,
    supportsLocks: async () => false,
    async stat(path, options) {
      const entry = await inner.stat(path, options);
      return entry && asReadOnly(entry);
    },
    async *list(path, options) {
      for await (const batch of inner.list(path, options)) yield batch.map(asReadOnly);
    },
  };
}
