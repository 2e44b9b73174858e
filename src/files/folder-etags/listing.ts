import { createHash } from 'node:crypto';
import type { Entry, FileSystem } from '../file-system.ts';
import { membersOf } from '../reading.ts';
import type { Space } from '../space.ts';
import type { Folder } from './rows.ts';

export type Lister = Pick<FileSystem, 'stat' | 'list'>;

/** A space as the store lists it, without its hidden names. */
export type ListerOf = (space: Space) => Lister;

/** One folder's listing, reduced as it streams past: nothing is kept for a file. */
export interface Listing {
  readonly folder: Folder;
  readonly listedAt: number;
  readonly digest: string;
  readonly entries: number;
  /** The latest mtime among its files. */
  readonly newest: number;
  readonly subfolders: readonly Entry[];
}

const MAX_SUBFOLDERS = 200_000;

/** Apache's ETag is weak for a file's first second, and then strong with the same value. */
export function withoutWeakness(etag: string | undefined): string | undefined {
  return etag?.startsWith('W/') ? etag.slice(2) : etag;
}

export async function readListing(files: Lister, folder: Folder, signal: AbortSignal): Promise<Listing> {
  const subfolders: Entry[] = [];
  // The hashes are added up, so that the digest does not depend on the order in which the store lists.
  let sum = 0n;
  let entries = 0;
  let newest = 0;
  for await (const entry of membersOf(files, folder.path, { cancel: signal })) {
    const { name, isFolder, size, modified, etag } = entry;
    // Only a subfolder's name counts. Its mtime also moves for hidden files, and its content has its own digest.
    const facts = isFolder ? `${name}/` : `${name}/${size}/${modified}/${withoutWeakness(etag)}`;
    sum += createHash('sha1').update(facts).digest().readBigUInt64BE();
    entries++;
    if (!isFolder) newest = Math.max(newest, modified ?? Number.POSITIVE_INFINITY);
    else if (subfolders.length < MAX_SUBFOLDERS) subfolders.push(entry);
  }
  return { folder, listedAt: Date.now(), digest: sum.toString(36), entries, newest, subfolders };
}
