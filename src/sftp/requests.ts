import { posix } from 'node:path';
import { pathFromText, pathToText, type SafePath } from '../dav/path.ts';
import type { Tree, TreeEntry } from '../dav/tree.ts';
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
export async function answer(type: number, packet: Packet, tree: Tree, files: OpenFiles): Promise<Reply> {
  switch (type) {
    case REQUEST.REALPATH:
      return names([{ name: pathToText(pathIn(packet)), isFolder: true }], tree.writable);
    case REQUEST.STAT:
    case REQUEST.LSTAT:
      return { type: REPLY.ATTRS, fields: [attributes(await files.stat(pathIn(packet)), tree.writable)] };
    case REQUEST.FSTAT:
      return { type: REPLY.ATTRS, fields: [attributes(entryOf(files.get(packet.text())), tree.writable)] };
    case REQUEST.OPENDIR:
      return { type: REPLY.HANDLE, fields: string(await files.openFolder(pathIn(packet))) };
    case REQUEST.OPEN:
      return { type: REPLY.HANDLE, fields: string(await files.openFile(pathIn(packet), packet.uint32())) };
    case REQUEST.READDIR: {
      const entries = await nextEntries(files.get(packet.text()));
      return entries.length > 0 ? names(entries, tree.writable) : status(STATUS.EOF);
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
      await change(type, packet, tree, files);
      return OK;
  }
}

async function change(type: number, packet: Packet, tree: Tree, files: OpenFiles): Promise<void> {
  switch (type) {
    case REQUEST.SETSTAT: {
      const path = pathIn(packet);
      return setSize(tree, files.uploading(path) ?? { path, entry: await files.stat(path) }, packet.sizeAttribute());
    }
    case REQUEST.FSETSTAT:
      return setSize(tree, files.get(packet.text()), packet.sizeAttribute());
    case REQUEST.MKDIR:
      return tree.makeFolder(pathIn(packet));
    case REQUEST.REMOVE:
    case REQUEST.RMDIR: {
      const path = pathIn(packet);
      requireWritable(tree);
      await requireRemovable(tree, path, await files.stat(path), type === REQUEST.RMDIR);
      return tree.remove(path);
    }
    case REQUEST.RENAME:
      return tree.move(pathIn(packet), pathIn(packet), { overwrite: false });
    case REQUEST.EXTENDED:
      if (packet.text() === POSIX_RENAME) return renameOnto(tree, files, pathIn(packet), pathIn(packet));
  }
  throw new SidecarError(501, 'unsupported', 'A WebDAV store cannot do that.');
}

async function nextEntries({ listing }: Handle): Promise<TreeEntry[]> {
  if (!listing) throw conflict('That is not a folder.');
  const entries: TreeEntry[] = [];
  while (entries.length < NAMES_PER_REPLY) {
    const next = await listing.next();
    if (next.done) break;
    entries.push(next.value);
  }
  return entries;
}

/** Modes, owners and times are accepted and dropped, since clients set them after every upload. */
async function setSize(tree: Tree, { path, entry, upload }: Handle, size: number | undefined): Promise<void> {
  requireWritable(tree);
  if (size === undefined) return;
  if (upload) return upload.truncate(size);
  if (entry.isFolder) throw conflict('That is a folder.');
  const rewrite = new Upload(tree, path, { keep: entry.size ?? 0, overwrite: true });
  await rewrite.truncate(size);
  await rewrite.finish();
}

/** WebDAV deletes or replaces a folder with all that is in it, which no SFTP client expects. */
async function requireRemovable(tree: Tree, path: SafePath, entry: TreeEntry, asFolder: boolean): Promise<void> {
  if (entry.isFolder !== asFolder) throw conflict(entry.isFolder ? 'That is a folder.' : 'That is not a folder.');
  if (!entry.isFolder || path.length === 0) return;
  for await (const _child of tree.list(path)) throw conflict('The folder is not empty.');
}

async function renameOnto(tree: Tree, files: OpenFiles, from: SafePath, to: SafePath): Promise<void> {
  requireWritable(tree);
  const source = await files.stat(from);
  if (pathToText(from) === pathToText(to)) return;
  const target = await tree.stat(to);
  if (target) await requireRemovable(tree, to, target, source.isFolder);
  await tree.move(from, to, { overwrite: target !== undefined });
}
