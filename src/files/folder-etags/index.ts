import type { Runtime } from '../../db/runtime.ts';
import type { FileEvents } from '../events.ts';
import type { Spaces } from '../space.ts';
import { createCache, type EtagCache } from './cache.ts';
import type { ListerOf } from './listing.ts';
import { createScanner, type Scanner } from './scanner.ts';
import { createWrites, type Writes } from './writes.ts';

export type FolderEtags = EtagCache & Scanner & Writes;

export interface FolderEtagServices extends Pick<Runtime, 'settings' | 'db' | 'log' | 'jobs'> {
  readonly spaces: Spaces;
  readonly events: FileEvents;
  readonly listerOf: ListerOf;
}

/** Keeps an ETag and an mtime for each shared folder that cover its whole tree, as no plain store does. */
export function createFolderEtags(services: FolderEtagServices): FolderEtags {
  const writes = createWrites(services);
  services.events.on(writes.follow);
  return { ...createCache(services.db), ...createScanner(services, services.listerOf), ...writes };
}
