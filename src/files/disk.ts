import { createHash } from 'node:crypto';
import { type Stats, statSync } from 'node:fs';
import { stat, statfs } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { SafePath } from '../dav/path.ts';
import { messageOf } from '../lib/errors.ts';

/**
 * The `statfs` types of ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, tmpfs and overlayfs. A network or FUSE file system raises
 * no event for a change that another machine makes, and may number its inodes anew at each mount.
 */
const LOCAL_FILE_SYSTEMS = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x01021994, 0x794c7630,
]);

/** The folder on this machine that holds the store: `store.watchDirectory`, or the embedded store's. */
export interface StoreDirectory {
  readonly path: string;
  /** Why it cannot be used. No space then has a place on the disk. */
  readonly problem?: string;
  /** Whether another folder, or none, is at `path` than at the start. */
  isReplaced(): boolean;
  spaceAt(root: SafePath): SpaceOnDisk | undefined;
}

export interface SpaceOnDisk {
  readonly folder: string;
  /**
   * Differs once the operator has moved the whole store to another disk, or has configured another place for the space.
   * Every folder then has a new identity, although nobody has replaced it. It is read anew at each call, since the disk
   * may be mounted after the sidecar has started.
   */
  generation(): string;
  readonly generationAtStart: string;
}

/** ext4 gives a deleted folder's inode number to the very next folder, so the number alone proves nothing. */
function identityOf({ ino, birthtimeMs }: Stats): string {
  return `${ino}.${Math.floor(birthtimeMs)}`;
}

async function requireIdentity(folder: string): Promise<string> {
  if (process.platform !== 'linux') throw new Error('file events are used only on Linux');
  const [stats, { type }] = await Promise.all([stat(folder), statfs(folder)]);
  if (!stats.isDirectory()) throw new Error('it is not a folder');
  if (!LOCAL_FILE_SYSTEMS.has(type)) throw new Error('it is not on a local file system');
  if (stats.birthtimeMs === 0) throw new Error('its file system keeps no creation times');
  return identityOf(stats);
}

/**
 * What tells a folder from any other that had or will have its name. It stays the same when the folder is renamed.
 * Undefined if the folder is missing, out of reach, or on a file system that cannot tell.
 */
export function identify(folder: string): Promise<string | undefined> {
  return requireIdentity(folder).catch(() => undefined);
}

/** Takes a few microseconds for a folder that has had an identity, since that is on a local disk and in the kernel's cache. */
export function identityNow(folder: string): string | undefined {
  try {
    return identityOf(statSync(folder));
  } catch {
    return undefined;
  }
}

function generationOf(storeIdentity: string | undefined, root: SafePath): string {
  return createHash('sha256')
    .update([storeIdentity, ...root].join('/'))
    .digest('base64url')
    .slice(0, 12);
}

export async function openStoreDirectory(configured: string): Promise<StoreDirectory> {
  const path = resolve(configured);
  try {
    const identity = await requireIdentity(path);
    // Where a sandbox forbids `statx`, Node gives the time of the last change as the creation time. /proc has none.
    if ((await stat('/proc')).birthtimeMs !== 0) throw new Error('this system does not show creation times');
    const spaceAt = (root: SafePath): SpaceOnDisk => ({
      folder: join(path, ...root),
      generation: () => generationOf(identityNow(path), root),
      generationAtStart: generationOf(identity, root),
    });
    return { path, isReplaced: () => identityNow(path) !== identity, spaceAt };
  } catch (error) {
    return { path, problem: messageOf(error), isReplaced: () => false, spaceAt: () => undefined };
  }
}
