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

/**
 * Works out the listed folder's path from the first href, since a server behind a rewriting proxy uses its own prefix.
 */
function findBase(asked: SafePath, first: SafePath): SafePath {
  if ((pathBelow(asked, first)?.length ?? 2) <= 1) return asked;
  return !sameName(first.at(-1), asked.at(-1)) && sameName(first.at(-2), asked.at(-1))
    ? slicePath(first, 0, -1)
    : first;
}

/** The fast path for most members: returns the name if the href is `prefix` plus one segment that needs no decoding. */
function plainNameAfter(prefix: string, href: string): string | undefined {
  if (href.slice(0, prefix.length) !== prefix || href.length >= MAX_PATH_LENGTH) return undefined;
  const name = href.slice(prefix.length);
  return isSafeSegment(name) && !name.includes('%') && !name.includes('?') ? name : undefined;
}

/**
 * Reads the reply to a PROPFIND of the URL path `asked`, in batches. It yields only that resource and its direct
 * members, and drops any href that is unsafe or lies elsewhere. `onUnsafe` is called for an unsafe href, and for one
 * inside a subfolder that was not itself listed. Set `rawHrefs` for a server that does not percent-encode hrefs.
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
      // Some servers write a backslash in a name as a slash. Report that file, or a move would delete it without a
      // copy.
      if (below.length > 1 && !folders.has(below[0])) onUnsafe?.(response.href);
    }
    if (batch.length > 0) yield batch;
  }
  if (!base) throw badMultistatus('the listing describes no resource');
}
