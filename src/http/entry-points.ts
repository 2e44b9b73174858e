/** Which handler answers a request. It is the value of the label `door` in the metrics. */
export type EntryPoint = 'dav' | 'files' | 'received' | 'ui' | 'api' | 'ocm' | 'store' | 'none';

function under(path: string, root: string): boolean {
  return path.startsWith(root) && (path.length === root.length || path[root.length] === '/');
}

/**
 * Nextcloud and ownCloud ask for these after a failure. A store's answer there would make them delete a share
 * that is only offline, or count a refused share as delivered.
 */
function isLegacyProbe(path: string): boolean {
  return (
    path === '/status.php' ||
    path.startsWith('/ocs-provider') ||
    under(path, '/ocs/v1.php') ||
    under(path, '/ocs/v2.php')
  );
}

/** The entry point for one of the sidecar's own paths, compared undecoded. Undefined for any other path. */
export function reservedEntryPoint(path: string, method: string | undefined): EntryPoint | undefined {
  if (under(path, '/ocm/dav') || under(path, '/public.php/webdav')) return 'dav';
  if (under(path, '/ocm/received')) return 'received';
  if (under(path, '/ocm/files')) return 'files';
  if ((path === '/ocm' || path === '/ocm/') && (method === 'PROPFIND' || method === 'OPTIONS')) return 'files';
  if (under(path, '/ocm/ui')) return 'ui';
  if (under(path, '/ocm/api')) return 'api';
  if (under(path, '/ocm') || under(path, '/ocm-provider') || under(path, '/.well-known')) return 'ocm';
  return isLegacyProbe(path) || !path.startsWith('/') ? 'none' : undefined;
}

/** For a path that is neither reserved nor the store's. A WebDAV client may walk down from `/` to a user's files. */
export function defaultEntryPoint(path: string, method: string | undefined): EntryPoint {
  if (path !== '/') return 'none';
  return method === 'PROPFIND' ? 'files' : 'ui';
}
