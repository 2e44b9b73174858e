import { pathBelow, pathFromUrl, type SafePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';

/** The sidecar's own paths. The dispatcher catches their usual spellings, but not `//status.php` or `/%6Fcm`. */
const RESERVED =
  /^(?:(?:ocm|ocm-provider|\.well-known|status\.php|ocs\/v[12]\.php|public\.php\/webdav)\/|ocs-provider)/i;

/** Reads the path of a request or a `Destination`, refusing any that a store might resolve to another place. */
export function normalise(target: string): SafePath {
  const query = target.indexOf('?');
  const encoded = query < 0 ? target : target.slice(0, query);
  const path = pathFromUrl(encoded);
  // Java servers drop a segment's parameters, and then read "..;x" as "..".
  if (encoded.includes('#') || path.some((segment) => segment.startsWith('..;'))) {
    throw new SidecarError(400, 'bad_path', 'The path holds a fragment or "..".', { field: 'path' });
  }
  return path;
}

/** Decides which paths are passed through to the store. */
export class Scope {
  readonly enabled: boolean;
  readonly #base: SafePath;
  readonly #roots: readonly SafePath[];

  constructor(storeUrl: URL, setting: boolean | readonly string[]) {
    this.enabled = setting !== false;
    this.#base = pathFromUrl(storeUrl.pathname);
    this.#roots = setting === false ? [] : [this.#base, ...(setting === true ? [] : setting.map(pathFromUrl))];
  }

  holds(path: SafePath): boolean {
    return this.#roots.some((root) => pathBelow(root, path)) && !RESERVED.test(`${path[0]}/${path[1]}/`);
  }

  /** Converts a request's path to one below `store.url`. Undefined if it lies outside. */
  storePath(path: SafePath): SafePath | undefined {
    return pathBelow(this.#base, path);
  }
}
