// The plain model of a folder: each file's content by its path, and FOLDER for each folder.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const FOLDER = '(folder)';
export type Tree = Record<string, string>;

export interface Write {
  method: 'PUT' | 'MKCOL' | 'DELETE' | 'COPY' | 'MOVE';
  path: string;
  to?: string;
  content?: string;
}

export const isWithin = (path: string, root: string) => path === root || path.startsWith(`${root}/`);
export const describeWrite = ({ method, path, to }: Write) => `${method} ${path}${to ? ` to ${to}` : ''}`;

/** What is at and below `root`, with `name` in place of `root`. */
export function subtree(tree: Tree, root: string, name = root): Tree {
  const inside = Object.entries(tree).filter(([path]) => isWithin(path, root));
  return Object.fromEntries(inside.map(([path, content]) => [name + path.slice(root.length), content]));
}

export function without(tree: Tree, root: string): Tree {
  return Object.fromEntries(Object.entries(tree).filter(([path]) => !isWithin(path, root)));
}

export function afterWrite(tree: Tree, { method, path, to, content }: Write): Tree {
  if (method === 'PUT') return { ...tree, [path]: content };
  if (method === 'MKCOL') return { ...tree, [path]: FOLDER };
  if (method === 'DELETE') return without(tree, path);
  return { ...without(method === 'MOVE' ? without(tree, path) : tree, to), ...subtree(tree, path, to) };
}

/** The paths at which two trees differ. */
export function differences(one: Tree, other: Tree) {
  return Object.keys({ ...one, ...other }).filter((path) => one[path] !== other[path]);
}

/** All that is below a folder on the disk. What a server moves meanwhile may be missed. */
export function readTree(directory: string, below = '', tree: Tree = {}): Tree {
  try {
    for (const entry of readdirSync(join(directory, below), { withFileTypes: true })) {
      const path = join(below, entry.name);
      tree[path] = entry.isDirectory() ? FOLDER : readFileSync(join(directory, path), 'utf8');
      if (entry.isDirectory()) readTree(directory, path, tree);
    }
  } catch (error) {
    if (!['ENOENT', 'ENOTDIR', 'EISDIR'].includes(error.code)) throw error;
  }
  return tree;
}

/** Without the names that start with a dot: the sidecar's and the stores' own. */
export function visible(tree: Tree): Tree {
  return Object.fromEntries(Object.entries(tree).filter(([path]) => !/(^|\/)\./.test(path)));
}

/** In the form that `writeFiles` takes. */
export function asFiles(tree: Tree, prefix: string) {
  const entries = Object.entries(tree);
  return Object.fromEntries(
    entries.map(([path, content]) => [`${prefix}/${path}${content === FOLDER ? '/' : ''}`, content]),
  );
}
