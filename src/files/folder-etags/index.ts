import type { Runtime } from '../../db/runtime.ts';
import type { FileEvents } from '../events.ts';
import { createCache, type EtagCache } from './cache.ts';
import { scanInLeader } from './in-leader.ts';
import { createScanner, type Scanner } from './scanner.ts';
import type { WatcherServices } from './watcher.ts';
import { createWrites, type Writes } from './writes.ts';

export type FolderEtags = EtagCache & Scanner & Writes;

export interface FolderEtagServices extends WatcherServices, Pick<Runtime, 'workers'> {
  readonly events: FileEvents;
}

/** Keeps an ETag and an mtime for each shared folder that cover its whole tree, as no plain store does. */
export function createFolderEtags(services: FolderEtagServices): FolderEtags {
  const writes = createWrites(services);
  const scanner = scanInLeader(services, createScanner(services));
  services.events.on(writes.follow);
  return { ...createCache(services.db), ...scanner, ...writes };
}
