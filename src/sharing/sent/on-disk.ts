import { join } from 'node:path';
import { pathFromText } from '../../dav/path.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { identify, identityNow } from '../../files/disk.ts';
import type { Foundations } from '../context.ts';

type Root = Pick<SentShareRow, 'space' | 'path' | 'user' | 'isFolder' | 'rootIdentity'>;

/** How the folder on the disk compares with the one that was shared. */
export type RootOnDisk =
  /** The disk cannot tell, so only the store is asked. */
  | { readonly state: 'unknown'; readonly isUnchanged?: () => boolean }
  /** The folder is missing or out of reach. In an `outage`, so is its whole space. */
  | { readonly state: 'away' | 'outage' }
  | { readonly state: 'replaced' }
  /** The folder of the whole store is no longer the one that the sidecar started with. */
  | { readonly state: 'other-disk' }
  | {
      readonly state: 'same' | 'unrecorded';
      /** The value for `rootIdentity`. */
      readonly identity: string;
      /** Looks at the disk again, quickly enough for every request. */
      isUnchanged(): boolean;
    };

/** Compares a share's folder with the disk. For a shared file that is its parent, since editors replace the file. */
export async function rootOnDisk({ store }: Pick<Foundations, 'store'>, root: Root): Promise<RootOnDisk> {
  const onDisk = store.spaces.directory && store.spaces.open(root.space, root.user).onDisk;
  if (!onDisk) return { state: 'unknown' };
  const path = pathFromText(root.path);
  const folder = join(onDisk.folder, ...(root.isFolder ? path : path.slice(0, -1)));
  const generation = onDisk.generation();
  const found = await identify(folder);
  const [recordedIn, recorded] = root.rootIdentity?.split(':') ?? [];
  const isRecorded = recordedIn === generation;
  // The disk may only be unmounted. If the operator has moved the store, a restart says so.
  if (!isRecorded && recordedIn === onDisk.generationAtStart && recorded !== found) return { state: 'other-disk' };
  if (found === undefined) {
    if (isRecorded) return { state: (await identify(onDisk.folder)) ? 'away' : 'outage' };
    // The disk that the record is about may yet be mounted.
    return { state: 'unknown', isUnchanged: recorded ? () => onDisk.generation() === generation : undefined };
  }
  if (isRecorded && recorded !== found) return { state: 'replaced' };
  const isUnchanged = (): boolean => identityNow(folder) === found;
  return { state: isRecorded ? 'same' : 'unrecorded', identity: `${generation}:${found}`, isUnchanged };
}
