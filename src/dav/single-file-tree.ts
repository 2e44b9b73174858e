import { SidecarError } from '../lib/errors.ts';
import { ROOT, type SafePath } from './path.ts';
import type { Tree } from './tree.ts';

/** Shows a tree whose root is the file `name` as a folder that holds only that file. */
export function singleFileAsFolder(tree: Tree, name: string): Tree {
  const isFile = (path: SafePath): boolean => path.length === 1 && path[0] === name;
  const refuse = (): Promise<never> =>
    Promise.reject(new SidecarError(403, 'single_file', 'This share is one file, which can only be read or replaced.'));
  return {
    get writable() {
      return tree.writable;
    },
    async stat(path) {
      if (path.length > 0 && !isFile(path)) return undefined;
      const file = await tree.stat(ROOT);
      return file && (path.length === 0 ? { name, isFolder: true, modified: file.modified } : { ...file, name });
    },
    async *list(path) {
      const file = path.length === 0 ? await tree.stat(ROOT) : undefined;
      if (!file) throw new SidecarError(404, 'not_found', 'There is no such folder.');
      yield { ...file, name };
    },
    async read(path, options) {
      if (!isFile(path)) throw new SidecarError(404, 'not_found', 'There is no such file.');
      return tree.read(ROOT, options);
    },
    write: (path, body, options) => (isFile(path) ? tree.write(ROOT, body, options) : refuse()),
    makeFolder: refuse,
    remove: refuse,
    move: refuse,
  };
}
