import type { SafePath } from '../dav/path.ts';

/** Where a file is. Database rows store this, because a path in the store changes with the configuration. */
export interface Location {
  /** The id of a space: a user's home, or a project folder. */
  readonly space: string;
  /** Below the space's root. */
  readonly path: SafePath;
}

/** The folder in the root of each space that holds what was deleted or overwritten. */
export const TRASH = '.ocm-trash';

export function isInTrash(path: SafePath): boolean {
  return path[0] === TRASH;
}
