import { pathOfHref } from './href.ts';
import { badMultistatus, readMultistatus } from './multistatus-reader.ts';
import { isSafeSegment, MAX_PATH_LENGTH, pathBelow, pathToUrl, type SafePath, slicePath } from './path.ts';
import type { DavResponse } from './response.ts';
import { flat } from './xml.ts';

export interface Listed {
  /** One safe segment; undefined for the resource that was asked about. */
  readonly name: string | undefined;
  readonly response: DavResponse;
}

function sameName(a: string | undefined, b: string | undefined): boolean {
  return a?.normalize().toLowerCase() === b?.normalize().toLowerCase();
}

/** A server behind a rewriting proxy lists under a prefix of its own, which its first href gives away. */
function findBase(asked: SafePath, first: SafePath): SafePath {
  if ((pathBelow(asked, first)?.length ?? 2) <= 1) return asked;
  return !sameName(first.at(-1), asked.at(-1)) && sameName(first.at(-2), asked.at(-1))
    ? slicePath(first, 0, -1)
    : first;
}

/** A short cut for most members: the folder's own URL path, and one safe segment with nothing to decode or cut off. */
function plainNameAfter(prefix: string, href: string): string | undefined {
  if (href.slice(0, prefix.length) !== prefix || href.length >= MAX_PATH_LENGTH) return undefined;
  const name = href.slice(prefix.length);
  return isSafeSegment(name) && !name.includes('%') && !name.includes('?') ? name : undefined;
}

/**
 * Reads the answer to a PROPFIND of `asked`, the whole path of its URL, in batches. Only the resource and its direct
 * members come out: an href that is unsafe or lies elsewhere is dropped. `onUnsafe` hears of the former, and of one
 * that lies in a subfolder which was not listed.
 * `rawHrefs` is for a server that does not percent-encode them.
 */
export async function* readListing(
  body: AsyncIterable<Uint8Array>,
  asked: SafePath,
  onUnsafe?: (href: string) => void,
  rawHrefs = false,
): AsyncGenerator<Listed[]> {
  let base: SafePath | undefined;
  let prefix: string | undefined;
  const folders = new Set<string | undefined>();
  for await (const responses of readMultistatus(body)) {
    const batch: Listed[] = [];
    for (const response of responses) {
      if (response.propstats.length === 0) continue;
      const name = prefix === undefined ? undefined : plainNameAfter(prefix, response.href);
      if (name !== undefined) {
        batch.push({ name, response });
        continue;
      }
      const path = pathOfHref(rawHrefs ? response.href.replace(/[%?]/g, encodeURIComponent) : response.href);
      if (!path) {
        onUnsafe?.(response.href);
        continue;
      }
      base ??= findBase(asked, path);
      prefix ??= flat(`${pathToUrl(base)}/`);
      const below = pathBelow(base, path);
      if (!below) continue;
      if (below.length <= 1) batch.push({ name: below[0], response });
      if (below.length === 1 && response.href.endsWith('/')) folders.add(below[0]);
      // Some servers write a name's backslash as a slash. A move must hear of that file, or would delete it uncopied.
      if (below.length > 1 && !folders.has(below[0])) onUnsafe?.(response.href);
    }
    if (batch.length > 0) yield batch;
  }
  if (!base) throw badMultistatus('the listing describes no resource');
}
