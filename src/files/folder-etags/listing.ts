import { createHash } from 'node:crypto';
import type { SafePath } from '../../dav/path.ts';
import type { TreeEntry } from '../../dav/tree.ts';

/** What change tracking needs of the store. Listings hold no hidden names. */
export interface Lister {
  stat(user: string, path: SafePath): Promise<TreeEntry | undefined>;
  list(user: string, path: SafePath, options: { signal: AbortSignal }): AsyncIterable<TreeEntry>;
}

/** One folder's listing, reduced as it streams past: nothing is kept for a file. */
export interface Listing {
  readonly user: string;
  readonly path: SafePath;
  readonly listedAt: number;
  readonly digest: string;
  readonly entries: number;
  /** The latest mtime among its files. */
  readonly newest: number;
  readonly subfolders: readonly TreeEntry[];
}

export const MAX_SUBFOLDERS = 200_000;

/** Apache's ETag is weak for a file's first second, and then strong with the same value. */
export function withoutWeakness(etag: string | undefined): string | undefined {
  return etag?.startsWith('W/') ? etag.slice(2) : etag;
}

export async function readListing(store: Lister, user: string, path: SafePath, signal: AbortSignal): Promise<Listing> {
  const subfolders: TreeEntry[] = [];
  // A sum, because stores list in no fixed order.
  let sum = 0n;
  let entries = 0;
  let newest = 0;
  for await (const entry of store.list(user, path, { signal })) {
    const { name, isFolder, size, modified, etag } = entry;
    // A subfolder's own mtime also moves for hidden files; what is in it has its own listing.
    const facts = isFolder ? `${name}/` : `${name}/${size}/${modified}/${withoutWeakness(etag)}`;
    sum += createHash('sha1').update(facts).digest().readBigUInt64BE();
    entries++;
    if (!isFolder) newest = Math.max(newest, modified ?? Number.POSITIVE_INFINITY);
    else if (subfolders.length < MAX_SUBFOLDERS) subfolders.push(entry);
  }
  return { user, path, listedAt: Date.now(), digest: sum.toString(36), entries, newest, subfolders };
}
