// What a server cannot do in one request is done here, entry by entry.
import { Readable } from 'node:stream';
import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import { notFound, PartialFailure, storeFull } from '../errors.ts';
import type { ChangeOptions, Entry, FileSystem } from '../file-system.ts';

type Options = Pick<ChangeOptions, 'by' | 'cancel'>;
type Copied = [path: SafePath, entry: Entry][];

function below(folder: SafePath, { name }: Entry): SafePath {
  return joinPaths(folder, pathFromText(name));
}

/** Whole before anything changes, since a server may lose its place in a folder that changes under a listing. */
async function membersOf(files: FileSystem, folder: SafePath, { by, cancel }: Options): Promise<Entry[]> {
  const entries: Entry[] = [];
  const onUnsafe = (): never => {
    throw new SidecarError(409, 'conflict', 'The folder holds a name that cannot be handled.');
  };
  for await (const batch of files.list(folder, { isFolder: true, audience: by?.share?.id, cancel, onUnsafe })) {
    entries.push(...batch);
  }
  return entries.slice(1);
}

/** Removes all that is in a folder. */
export async function empty(files: FileSystem, folder: SafePath, options: ChangeOptions): Promise<void> {
  for (const member of await membersOf(files, folder, options)) {
    const path = below(folder, member);
    try {
      await files.remove(path, { by: options.by, isFolder: member.isFolder });
    } catch (error) {
      if (!(error instanceof SidecarError) || error instanceof PartialFailure || error.status === 503) throw error;
      if (error.status !== 404) throw new PartialFailure(error, [{ path, status: error.status }]);
    }
  }
}

async function copyFile(files: FileSystem, from: SafePath, to: SafePath, { by, cancel }: Options): Promise<void> {
  const audience = by?.share?.id;
  const { body, length } = await files.read(from, { audience, cancel });
  const content = Readable.from(body.chunks(), { objectMode: false }).on('error', () => {});
  try {
    await files.write(to, { body: content, size: length }, { by, cancel });
  } finally {
    content.destroy();
    body.discard();
  }
  // A full server may confirm a file that it has cut short.
  if (length !== undefined && (await files.stat(to, { audience }))?.size !== length) throw storeFull();
}

/** A copy to a name that is free. If it fails, what it made is removed. Gives what it copied, each folder first. */
export async function copyPiecewise(
  files: FileSystem,
  from: SafePath,
  to: SafePath,
  options: Options,
): Promise<Copied> {
  const copied: Copied = [];
  async function copy(entry: Entry, from: SafePath, to: SafePath): Promise<void> {
    copied.push([from, entry]);
    if (!entry.isFolder) return copyFile(files, from, to, options);
    await files.makeFolder(to, { by: options.by });
    for (const member of await membersOf(files, from, options))
      await copy(member, below(from, member), below(to, member));
  }

  const source = await files.stat(from, { audience: options.by?.share?.id });
  if (!source) throw notFound();
  try {
    await copy(source, from, to);
    return copied;
  } catch (error) {
    await files.remove(to, { by: options.by }).catch(() => {});
    throw error;
  }
}

/** A move to a name that is free. Nothing is deleted before the copy is whole, nor anything that has changed since. */
export async function movePiecewise(files: FileSystem, from: SafePath, to: SafePath, options: Options): Promise<void> {
  const { by } = options;
  for (const [path, { isFolder, etag }] of (await copyPiecewise(files, from, to, options)).reverse()) {
    const isAsCopied = isFolder
      ? (await membersOf(files, path, { by })).length === 0
      : (await files.stat(path, { audience: by?.share?.id }))?.etag === etag;
    if (!isAsCopied) {
      const changed = new SidecarError(409, 'conflict', 'Something changed while it was being moved, and was left.');
      throw new PartialFailure(changed, [{ path, status: 409 }]);
    }
    await files.remove(path, { by, isFolder });
  }
}
