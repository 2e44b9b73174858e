import { pathOfHref } from './href.ts';
import { badMultistatus, type DavResponse, readMultistatus } from './multistatus-reader.ts';
import { pathBelow, type SafePath, slicePath } from './path.ts';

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

/**
 * Reads the answer to a PROPFIND of `asked`, the whole path of its URL, in batches. Only the resource and its direct
 * members come out: an href that is unsafe or lies elsewhere is dropped.
 */
export async function* readListing(body: AsyncIterable<Uint8Array>, asked: SafePath): AsyncGenerator<Listed[]> {
  let base: SafePath | undefined;
  for await (const responses of readMultistatus(body)) {
    const batch: Listed[] = [];
    for (const response of responses) {
      const path = pathOfHref(response.href);
      if (!path || response.propstats.length === 0) continue;
      base ??= findBase(asked, path);
      const below = pathBelow(base, path);
      if (below && below.length <= 1) batch.push({ name: below[0], response });
    }
    if (batch.length > 0) yield batch;
  }
  if (!base) throw badMultistatus('the listing describes no resource');
}
