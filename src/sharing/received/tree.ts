import { ROOT, type SafePath } from '../../dav/path.ts';
import type { Tree, TreeEntry } from '../../dav/tree.ts';
import type { FileSystem } from '../../files/file-system.ts';
import { membersOf, streamOf } from '../../files/reading.ts';

export interface ReceivedTree extends Tree {
  list(path: SafePath, options?: { signal?: AbortSignal; onUnsafe?: (name: string) => void }): AsyncIterable<TreeEntry>;
}

export async function treeOf(files: FileSystem, cancel?: AbortSignal): Promise<ReceivedTree> {
  return {
    writable: (await files.stat(ROOT, { cancel }).catch(() => undefined))?.access !== 'read-only',
    stat: (path) => files.stat(path, { cancel }),
    list: (path, { signal, onUnsafe } = {}) => membersOf(files, path, { cancel: signal, onUnsafe }),
    read: (path, { offset, signal } = {}) => streamOf(files, path, { offset, cancel: signal }),
    write: async (path, body, { overwrite, size, signal }) =>
      void (await files.write(path, { body, size }, { overwrite, cancel: signal })),
    makeFolder: (path) => files.makeFolder(path),
    remove: (path) => files.remove(path),
    move: async (from, to, options) => void (await files.move(from, to, options)),
  };
}
