import type { Stats } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import crc32c from 'crc-32/crc32c.js';
import { noParent, notFound, storeFull, storeRefused, unavailable } from '../files/errors.ts';
import type { Entry } from '../files/file-system.ts';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';

/** A link that leads nowhere, or in a circle, is as good as absent. So is a name that no file can have. */
const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG']);

export function isAbsent(error: unknown): boolean {
  return ABSENT.has(codeOf(error) ?? '');
}

/** Follows symbolic links. Devices, sockets and pipes count as absent. */
export async function statOnDisk(file: string): Promise<Stats | undefined> {
  try {
    const stats = await stat(file);
    return stats.isFile() || stats.isDirectory() ? stats : undefined;
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

/** Peers and sync clients hold ETags of exactly this form. With another, they would fetch every file again. */
export function etagOf({ size, birthtimeMs, mtimeMs }: Stats): string {
  return `"${crc32c.bstr(`size: ${size}; birthtime: ${birthtimeMs}; mtime: ${mtimeMs}`).toString(16)}"`;
}

/** In whole seconds, as HTTP's dates are, so that a date that a client sends back compares as equal. */
export function modifiedOf(stats: Stats): number {
  return Math.floor(stats.mtimeMs / 1000) * 1000;
}

export function entryOf(name: string, stats: Stats): Entry {
  const isFolder = stats.isDirectory();
  return { name, isFolder, size: isFolder ? undefined : stats.size, modified: modifiedOf(stats), etag: etagOf(stats) };
}

/** Makes a file's content, or a folder's names, outlast a power cut. */
export async function syncToDisk(file: string): Promise<void> {
  const handle = await open(file, 'r');
  try {
    await handle.sync();
  } catch (error) {
    // Some network file systems cannot sync a folder.
    if (codeOf(error) !== 'EINVAL') throw error;
  } finally {
    await handle.close();
  }
}

/** The system's errors quote paths on the disk, so only the log gets their text. */
export function refusalFor(error: unknown, whenAbsent: 'not found' | 'no parent' = 'not found'): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  switch (codeOf(error)) {
    case 'ENOSPC':
    case 'EDQUOT':
    case 'EFBIG':
      return storeFull();
    case 'EACCES':
    case 'EPERM':
    case 'EROFS':
      return storeRefused();
    case 'ENAMETOOLONG':
      return new SidecarError(414, 'name_too_long', 'That name is too long for the file system.');
    default:
      if (!isAbsent(error)) return unavailable(messageOf(error));
      return whenAbsent === 'no parent' ? noParent() : notFound();
  }
}
