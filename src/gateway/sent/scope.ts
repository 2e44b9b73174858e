import { joinPaths, ROOT, type SafePath } from '../../dav/path.ts';
import type { Access } from '../../dav/permissions.ts';
import { readOnly } from '../../dav/request.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import type { Runtime } from '../../db/runtime.ts';
import type { Changes, FolderStamp } from '../../files/folder-etags/types.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Sharing } from '../../sharing/index.ts';
import { unavailable } from '../../store/exchange.ts';
import { notFound } from '../../store/reader.ts';
import type { Store } from '../../store/store.ts';

export interface GatewayServices extends Runtime {
  readonly store: Store;
  readonly changes: Changes;
  readonly sharing: Pick<Sharing, 'sent'>;
}

/** A part of the store, and what may be done in it: a share's grant, or a user's own home. */
export interface Scope {
  /** The share's; a home has none. */
  readonly id?: string;
  readonly peer?: string;
  readonly user: string;
  readonly name: string;
  /** Below `store.url`. */
  readonly root: SafePath;
  readonly isFolder: boolean;
  readonly writable: boolean;
}

/** The root of a single-file share is the file, which some peers ask for by its name. */
export function withoutFileName(scope: Scope, path: SafePath): SafePath {
  const named = !scope.isFolder && path.length === 1 && (path[0] === scope.name || path[0] === scope.root.at(-1));
  return named ? ROOT : path;
}

/** The store path to read for a path in the scope. */
export function locate({ store }: GatewayServices, scope: Scope, path: SafePath): SafePath {
  if (path.length === 0) return scope.root;
  if (!scope.isFolder || path.some(store.isHidden)) throw notFound();
  return joinPaths(scope.root, path);
}

/** The store path to change for a path in the scope. */
export function locateForWrite(services: GatewayServices, scope: Scope, path: SafePath): SafePath {
  if (!scope.writable) throw readOnly();
  if (path.some(services.store.isHidden)) throw new SidecarError(403, 'reserved_name', 'That name is reserved.');
  return locate(services, scope, path);
}

/** For a write that has waited, for its body or for a lock: the share may have ended meanwhile. */
export async function requireStillWritable({ sharing }: GatewayServices, { id }: Scope): Promise<void> {
  if (id !== undefined && !(await sharing.sent.grant(id)).writable) throw readOnly();
}

export function accessOf(scope: Scope, entry: TreeEntry): Access {
  if (!scope.writable) return 'read-only';
  return entry.isFolder ? 'folder' : scope.isFolder ? 'file' : 'single-file';
}

export function stamped(folder: TreeEntry, stamp: FolderStamp): TreeEntry {
  return { ...folder, etag: `"${stamp.etag}"`, modified: stamp.modified };
}

/** A share of a file must not open a folder that has taken its name, nor the reverse. */
export function checkRoot(scope: Scope, entry: TreeEntry | undefined): void {
  if (entry?.isFolder === scope.isFolder) return;
  throw unavailable(
    entry ? "the share's root is no longer of the kind that was shared" : "the share's root is missing",
  );
}

export async function statIn(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  isFolder = path.length === 0 && scope.isFolder,
): Promise<TreeEntry | undefined> {
  const entry = await services.store.stat(scope.user, locate(services, scope, path), isFolder);
  if (path.length > 0) return entry;
  if (scope.id !== undefined) checkRoot(scope, entry);
  return entry && { ...entry, name: scope.name };
}

const BLAMES_THE_PATH = new Set(['not_found', 'no_parent', 'store_refused', 'is_folder']);

/** The error to show for a failure. A path is not missing or forbidden if the whole share is out of reach. */
export async function explain(services: GatewayServices, scope: Scope, error: unknown): Promise<unknown> {
  if (scope.id === undefined || !(error instanceof SidecarError) || !BLAMES_THE_PATH.has(error.code)) return error;
  try {
    await statIn(services, scope, ROOT);
    return error;
  } catch (trouble) {
    const refused = trouble instanceof SidecarError && trouble.code === 'store_refused';
    return refused ? unavailable("the store refuses the share's root (403)") : trouble;
  }
}
