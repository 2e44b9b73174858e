import type { Runtime } from '../../db/runtime.ts';
import type { Lister } from './listing.ts';
import { createScanner } from './scanner.ts';
import { createStamps } from './stamps.ts';
import type { Changes } from './types.ts';
import { createWrites } from './writes.ts';

export type { Changes, FolderStamp, WriteOptions } from './types.ts';

/** Keeps an ETag and an mtime for each shared folder that cover its whole tree, as no plain store does. */
export function createChanges(
  services: Pick<Runtime, 'settings' | 'db' | 'log' | 'jobs'> & { readonly store: Lister },
): Changes {
  return {
    ...createStamps(services.db),
    ...createScanner(services, services.store),
    written: createWrites(services, services.store),
  };
}
