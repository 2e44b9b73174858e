import { posix } from 'node:path';
import { pathFromText, pathToText, type SafePath } from '../dav/path.ts';
import type { Entry, FileSystem } from '../files/file-system.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import { MAX_READ_BYTES } from './limits.ts';
import { conflict, entryOf, type Handle, type OpenFiles, requireWritable } from './open-files.ts';
import { attributes, names, type Packet, REPLY, REQUEST, type Reply, STATUS, status, string } from './packets.ts';
import { Upload } from './upload.ts';

export const POSIX_RENAME = 'posix-rename@openssh.com';
const NAMES_PER_REPLY = 100;
const OK = status(STATUS.OK);

/** Clients write `cd ..` as "/a/..", so it is resolved as in a chroot, where the root is its own parent. */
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
      return { type: REPLY.ATTRS, fields: [attributes(entryOf(files.get(packet.text())))] };
    case REQUEST.OPENDIR:
      return { type: REPLY.HANDLE, fields: string(await files.openFolder(pathIn(packet))) };
    case REQUEST.OPEN:
      return { type: REPLY.HANDLE, fields: string(await files.openFile(pathIn(packet), packet.uint32())) };
    case REQUEST.READDIR: {
      const entries = await nextEntries(files.get(packet.text()));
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
    case REQUEST.SETSTAT: {
      const path = pathIn(packet);
      return setSize(share, files.uploading(path) ?? { path, entry: await files.stat(path) }, packet.sizeAttribute());
    }
    case REQUEST.FSETSTAT:
      return setSize(share, files.get(packet.text()), packet.sizeAttribute());
    case REQUEST.MKDIR:
      return share.makeFolder(pathIn(packet));
    case REQUEST.REMOVE:
    case REQUEST.RMDIR: {
      const path = pathIn(packet);
      await requireRemovable(share, path, await files.stat(path), type === REQUEST.RMDIR);
      return share.remove(path);
    }
    case REQUEST.RENAME:
      return void (await share.move(pathIn(packet), pathIn(packet), { overwrite: false }));
    case REQUEST.EXTENDED:
      if (packet.text() === POSIX_RENAME) return renameOnto(share, files, pathIn(packet), pathIn(packet));
  }
  throw new SidecarError(501, 'unsupported', 'A WebDAV store cannot do that.');
}

async function nextEntries({ listing }: Handle): Promise<Entry[]> {
  if (!listing) throw conflict('That is not a folder.');
  const entries: Entry[] = [];
  while (entries.length < NAMES_PER_REPLY) {
    const next = await listing.next();
    if (next.done) break;
    entries.push(next.value);
  }
  return entries;
}

/** Modes, owners and times are accepted and dropped, since clients set them after every upload. */
async function setSize(share: FileSystem, { path, entry, upload }: Handle, size: number | undefined): Promise<void> {
  requireWritable(entry);
  if (size === undefined) return;
  if (upload) return upload.truncate(size);
  if (entry.isFolder) throw conflict('That is a folder.');
  const rewrite = new Upload(share, path, { keep: entry.size ?? 0, overwrite: true });
  await rewrite.truncate(size);
  await rewrite.finish();
}

/** WebDAV deletes or replaces a folder with all that is in it, which no SFTP client expects. */
async function requireRemovable(share: FileSystem, path: SafePath, entry: Entry, asFolder: boolean): Promise<void> {
  requireWritable(entry);
  if (entry.isFolder !== asFolder) throw conflict(entry.isFolder ? 'That is a folder.' : 'That is not a folder.');
  if (!entry.isFolder || path.length === 0) return;
  for await (const _child of membersOf(share, path)) throw conflict('The folder is not empty.');
}

async function renameOnto(share: FileSystem, files: OpenFiles, from: SafePath, to: SafePath): Promise<void> {
  const source = await files.stat(from);
  requireWritable(source);
  if (pathToText(from) === pathToText(to)) return;
  const target = await share.stat(to);
  if (target) await requireRemovable(share, to, target, source.isFolder);
  await share.move(from, to, { overwrite: target !== undefined });
}
