import type { Stats } from 'node:fs';
import * as disk from 'node:fs/promises';
import { IncomingMessage } from 'node:http';
import { basename, dirname, join } from 'node:path';
import { randomSecret } from '../crypto/secret.ts';
import { preconditionFailed } from '../dav/conditions.ts';
import { isCancelled } from '../files/cancel.ts';
import { cancelled, isAFolder } from '../files/errors.ts';
import type { Cancel, Content, TransferOptions, WriteOptions, Written } from '../files/file-system.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';
import { entryOf, etagOf, statOnDisk, syncToDisk } from './disk.ts';
import { forgetOrigin, pinTrashedLinks, protectLinks } from './links.ts';
import { carryPropertyFile, removePropertyFile } from './property-files.ts';
import { WHOLE_TREE, withTemporary } from './temporary.ts';

async function* bytesOf({ body, size }: Content, cancel: Cancel | undefined): AsyncGenerator<Buffer> {
  let count = 0;
  try {
    for await (const chunk of body.iterator({ destroyOnReturn: false })) {
      if (isCancelled(cancel)) throw cancelled();
      count += Buffer.byteLength(chunk);
      if (size !== undefined && count > size) break;
      yield chunk;
    }
  } catch (cause) {
    // Only a client's broken upload is a 400. If the source of a copy fails, its own error is passed on.
    if (cause instanceof SidecarError || !(body instanceof IncomingMessage)) throw cause;
    throw new SidecarError(400, 'body_incomplete', 'The upload broke off.', { cause });
  }
  if (size !== undefined && count !== size) {
    throw new SidecarError(400, 'body_incomplete', `The upload is not the ${size} bytes that were announced.`);
  }
}

async function replaceable(file: string, { overwrite }: WriteOptions): Promise<Stats | undefined> {
  const old = await statOnDisk(file);
  if (old?.isDirectory()) throw isAFolder();
  if (old && overwrite === false) throw preconditionFailed('If-None-Match');
  return old;
}

/** The old file stays until the new one is whole on the disk. A link is replaced, and its target is left alone. */
export async function writeFile(file: string, content: Content, options: WriteOptions): Promise<Written> {
  const before = await replaceable(file, options);
  return withTemporary(file, async (temporary) => {
    const handle = await disk.open(temporary, 'wx', before ? 0o600 : 0o666);
    let stats: Stats;
    try {
      await disk.writeFile(handle, bytesOf(content, options.cancel));
      if (before) await handle.chmod(before.mode & 0o777);
      if (options.modified !== undefined) await handle.utimes(new Date(), new Date(options.modified));
      stats = await handle.stat();
      // Two versions of one size can have the same times, and must still differ in their ETags.
      if (before && etagOf(before) === etagOf(stats)) {
        await handle.utimes(new Date(), new Date(stats.mtimeMs + 2));
        stats = await handle.stat();
      }
      await handle.sync();
    } finally {
      await handle.close();
    }

    if (isCancelled(options.cancel)) throw cancelled();
    const old = await replaceable(file, options);
    await options.beforeCommit?.(old && entryOf(basename(file), old));
    await disk.rename(temporary, file);
    await syncToDisk(dirname(file));
    // On a file system with no creation time, Node reports the change time in its place, so the rename has changed the
    // ETag.
    const etag = etagOf(stats.birthtimeMs === stats.ctimeMs ? ((await statOnDisk(file)) ?? stats) : stats);
    return { created: !old, isFolder: false, etag, keptModified: options.modified !== undefined };
  });
}

/** Removes a file or folder. A symbolic link is removed without its target. */
export async function removeTree(file: string): Promise<void> {
  await disk.rm(file, { recursive: true });
  await forgetOrigin(file);
  await removePropertyFile(file);
  await syncToDisk(dirname(file));
}

/**
 * A file is replaced by one rename. A folder is first renamed to a name that no clean-up deletes, and removed
 * afterwards.
 */
async function putInPlace(from: string, to: string, inOneStep: boolean): Promise<void> {
  if (inOneStep) {
    await disk.rename(from, to);
  } else {
    const aside = join(dirname(to), `.ocm-upload-replaced-${randomSecret(16)}`);
    await disk.rename(to, aside);
    await disk.rename(from, to).catch((error) => disk.rename(aside, to).then(() => Promise.reject(error)));
    await disk.rm(aside, WHOLE_TREE);
  }
  await syncToDisk(dirname(to));
}

/**
 * Copies the targets of links, as a listing shows them. `above` holds the parent folders, so that a loop of links ends.
 */
async function copyTree(from: string, to: string, options: TransferOptions, above: string[] = []): Promise<void> {
  if (isCancelled(options.cancel)) throw cancelled();
  const stats = await (above.length === 0 ? disk.stat(from) : statOnDisk(from));
  const id = `${stats?.dev}:${stats?.ino}`;
  if (!stats || above.includes(id)) return;
  if (stats.isDirectory()) {
    await pinTrashedLinks(from);
    await disk.mkdir(to, (stats.mode & 0o777) | 0o700);
    for await (const { name } of options.shallow ? [] : await disk.opendir(from)) {
      if (!name.startsWith('.ocm-upload-')) await copyTree(join(from, name), join(to, name), options, [...above, id]);
    }
  } else {
    await disk.copyFile(from, to, disk.constants.COPYFILE_FICLONE);
  }
  await disk.utimes(to, stats.atime, stats.mtime);
  await syncToDisk(to);
}

export async function copyFile(from: string, to: string, inOneStep: boolean, options: TransferOptions): Promise<void> {
  await withTemporary(to, async (temporary) => {
    await copyTree(from, temporary, options);
    await putInPlace(temporary, to, inOneStep);
  });
  await carryPropertyFile(from, to, disk.copyFile);
}

/** The caller has resolved the links in the parent folders of `from` and `to`. */
export async function moveFile(from: string, to: string, inOneStep: boolean, options: TransferOptions): Promise<void> {
  try {
    await protectLinks(from, to);
    await putInPlace(from, to, inOneStep);
    await carryPropertyFile(from, to);
  } catch (error) {
    if (codeOf(error) !== 'EXDEV') throw error;
    await copyFile(from, to, inOneStep, { cancel: options.cancel });
    await removeTree(from);
  }
}
