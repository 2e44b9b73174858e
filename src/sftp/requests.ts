import { posix } from 'node:path';
import { pathFromText, pathToText, type SafePath } from '../dav/path.ts';
import type { Entry, FileSystem } from '../files/file-system.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import { MAX_READ_BYTES } from './limits.ts';
import { conflict, type OpenFiles, requireWritable } from './open-files.ts';
import { attributes, names, type Packet, REPLY, REQUEST, type Reply, STATUS, status, string } from './packets.ts';

export const POSIX_RENAME = 'posix-rename@openssh.com';
const NAMES_PER_REPLY = 100;
const OK = status(STATUS.OK);

/** Reads a path. Clients send `cd ..` as `/a/..`, so `..` is resolved as in a chroot: the root is its own parent. */
function pathIn(packet: Packet): SafePath {
  return pathFromText(posix.normalize(`/${packet.text()}`));
}

/** Carries out one request, whose type and id have been read. */
export async function answer(type: number, packet: Packet, share: FileSystem, files: OpenFiles): Promise<Reply> {
  switch (type) {
    case REQUEST.REALPATH:
      return names([{ name: pathToText(pathIn(packet)), isFolder: true }]);
    case REQUEST.STAT:
    case REQUEST.LSTAT:
      return { type: REPLY.ATTRS, fields: [attributes(await files.stat(pathIn(packet)))] };
    case REQUEST.FSTAT:
      return { type: REPLY.ATTRS, fields: [attributes(files.statOpen(packet.text()))] };
    case REQUEST.OPENDIR:
      return { type: REPLY.HANDLE, fields: string(await files.openFolder(pathIn(packet))) };
    case REQUEST.OPEN:
      return { type: REPLY.HANDLE, fields: string(await files.openFile(pathIn(packet), packet.uint32())) };
    case REQUEST.READDIR: {
      const entries = await nextEntries(files.get(packet.text()).listing);
      return entries.length > 0 ? names(entries) : status(STATUS.EOF);
    }
    case REQUEST.READ: {
      const data = await files.read(packet.text(), packet.uint64(), Math.min(packet.uint32(), MAX_READ_BYTES));
      return data.length > 0 ? { type: REPLY.DATA, fields: string(data) } : status(STATUS.EOF);
    }
    case REQUEST.WRITE:
      await files.write(packet.text(), packet.uint64(), packet.data());
      return OK;
    case REQUEST.CLOSE:
      await files.close(packet.text());
      return OK;
    default:
      await change(type, packet, share, files);
      return OK;
  }
}

async function change(type: number, packet: Packet, share: FileSystem, files: OpenFiles): Promise<void> {
  switch (type) {
    case REQUEST.SETSTAT:
      return files.setAttributes(pathIn(packet), packet.attributes());
    case REQUEST.FSETSTAT: {
      const { file, writes } = files.get(packet.text());
      return files.setAttributes(file.path, packet.attributes(), writes ? file : undefined);
    }
    case REQUEST.MKDIR:
      return share.makeFolder(pathIn(packet));
    case REQUEST.REMOVE:
    case REQUEST.RMDIR: {
      const path = pathIn(packet);
      await requireRemovable(share, path, await files.stat(path), type === REQUEST.RMDIR);
      return files.remove(path);
    }
    case REQUEST.RENAME:
      return rename(share, files, pathIn(packet), pathIn(packet), false);
    case REQUEST.EXTENDED:
      if (packet.text() === POSIX_RENAME) return rename(share, files, pathIn(packet), pathIn(packet), true);
  }
  throw new SidecarError(501, 'unsupported', 'A WebDAV store cannot do that.');
}

async function nextEntries(listing: AsyncIterator<Entry> | undefined): Promise<Entry[]> {
  if (!listing) throw conflict('That is not a folder.');
  const entries: Entry[] = [];
  while (entries.length < NAMES_PER_REPLY) {
    const next = await listing.next();
    if (next.done) break;
    entries.push(next.value);
  }
  return entries;
}

/** Refuses a folder that is not empty. WebDAV would delete it with all its content, which no SFTP client expects. */
async function requireRemovable(share: FileSystem, path: SafePath, entry: Entry, asFolder: boolean): Promise<void> {
  requireWritable(entry);
  if (entry.isFolder !== asFolder) throw conflict(entry.isFolder ? 'That is a folder.' : 'That is not a folder.');
  if (!entry.isFolder || path.length === 0) return;
  for await (const _child of membersOf(share, path)) throw conflict('The folder is not empty.');
}

async function rename(
  share: FileSystem,
  files: OpenFiles,
  from: SafePath,
  to: SafePath,
  replaces: boolean,
): Promise<void> {
  const source = await files.stat(from);
  requireWritable(source);
  if (replaces && pathToText(from) === pathToText(to)) return;
  const target = replaces ? await files.find(to) : undefined;
  if (target) await requireRemovable(share, to, target, source.isFolder);
  await files.rename(from, to, () => share.move(from, to, { overwrite: target !== undefined }));
}
