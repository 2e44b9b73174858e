import { joinPaths, type SafePath, slicePath } from '../dav/path.ts';
import { hazardIn, mayBeMisread } from '../files/dav/hazards.ts';
import type { DavRequest, DavTransport } from '../files/dav/transport.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Probes } from './probe/index.ts';
import { misreadBelow } from './probe/names.ts';

/**
 * Refuses a request whose path the store would misread. On a store that cuts names at `?`, for example, `..%3Fx` would
 * list the folder above. `top` reaches the whole store, and is used for a probe that needs no write access.
 */
export function guardNames(inner: DavTransport, root: SafePath, probes: Probes, top: () => DavTransport): DavTransport {
  const isPlainRoot = root.every((name) => /^[\w-]+$/.test(name));

  function needsCheck({ path }: DavRequest): boolean {
    const { unsafeInPath } = probes.quirks;
    return unsafeInPath ? unsafeInPath.length > 0 : !isPlainRoot || path.some(mayBeMisread);
  }

  async function check(request: DavRequest): Promise<void> {
    const path = joinPaths(root, request.path);
    const doubtful = path.findIndex(mayBeMisread);
    if (!probes.quirks.unsafeInPath && doubtful >= 0) {
      const found = await misreadBelow(top(), slicePath(path, 0, doubtful));
      if (found && !probes.quirks.unsafeInPath) probes.note({ unsafeInPath: found });
    }
    const hazard = hazardIn(path, probes.quirks.unsafeInPath);
    if (hazard === undefined) return;
    const what = hazard.length === 1 ? `"${hazard}"` : hazard;
    throw new SidecarError(400, 'bad_path', `The file server cannot handle a name with ${what}.`, { field: 'path' });
  }

  const { send, put } = inner;
  return Object.assign(inner, {
    send: (request) => (needsCheck(request) ? check(request).then(() => send(request)) : send(request)),
    put: (request, ...rest) => check(request).then(() => put(request, ...rest)),
  } satisfies Partial<DavTransport>);
}
