// What a server cannot do in one request is done here, entry by entry.
import { Readable } from 'node:stream';
import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import { isUnanswered, notFound, PartialFailure, storeFull, unavailable } from '../errors.ts';
import type { ChangeOptions, Entry, FileSystem } from '../file-system.ts';

type Options = Pick<ChangeOptions, 'by' | 'cancel'>;
type Copied = [path: SafePath, entry: Entry][];

/**
 * Keeps a record of a move by copying while `work` runs, so that a crash or a failure leaves no partial copy. `work`
 * calls `onCopied` when the copy is whole, before it deletes any of the source.
 */
export type RecordMove = (
  move: { readonly from: SafePath; readonly to: SafePath; readonly isFolder: boolean },
  work: (onCopied: () => Promise<unknown>) => Promise<void>,
) => Promise<void>;

/**
 * Repeats a step that got no answer. The first try may still reach the store later. That does no harm once the copy is
 * finished, but would bring back a part of a copy that was given up.
 */
function withRetry(step: () => Promise<void>): Promise<void> {
  return step().catch((error: unknown) => (isUnanswered(error) ? step() : Promise.reject(error)));
}

function below(folder: SafePath, { name }: Entry): SafePath {
  return joinPaths(folder, pathFromText(name));
}

/** Reads the whole listing first, since a server may skip entries if the folder changes while it is being listed. */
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

async function makeFolder(files: FileSystem, path: SafePath, { by }: Options): Promise<void> {
  const failure = await files.makeFolder(path, { by }).catch((error: unknown) => error);
  // The folder is looked for either way: an earlier try may have made it, and a server may confirm one that it has not.
  if ((await files.stat(path, { isFolder: true, audience: by?.share?.id }))?.isFolder) return;
  throw failure ?? unavailable('it confirmed a folder that it has not made');
}

/**
 * Copies to a free name, and removes the copy if that fails. Returns what it copied, each folder before its members.
 */
export async function copyPiecewise(
  files: FileSystem,
  from: SafePath,
  to: SafePath,
  options: Options,
): Promise<Copied> {
  const copied: Copied = [];
  async function copy(entry: Entry, from: SafePath, to: SafePath): Promise<void> {
    copied.push([from, entry]);
    if (!entry.isFolder) return withRetry(() => copyFile(files, from, to, options));
    await withRetry(() => makeFolder(files, to, options));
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

/** Moves to a free name by copying. It deletes the source only once the copy is whole, and keeps what has changed. */
export async function movePiecewise(
  files: FileSystem,
  from: SafePath,
  to: SafePath,
  options: Options,
  onCopied: () => Promise<unknown>,
): Promise<void> {
  const { by } = options;
  const copied = await copyPiecewise(files, from, to, options);
  await onCopied();
  for (const [path, { isFolder, etag }] of copied.reverse()) {
    const isAsCopied = isFolder
      ? (await membersOf(files, path, { by })).length === 0
      : (await files.stat(path, { audience: by?.share?.id }))?.etag === etag;
    if (!isAsCopied) {
      const changed = new SidecarError(409, 'conflict', 'Something changed while it was being moved, and was left.');
      throw new PartialFailure(changed, [{ path, status: 409 }]);
    }
    await files.remove(path, { by, isFolder });
  }
  if (await files.stat(from, { audience: by?.share?.id }))
    throw unavailable('it confirmed a deletion that it has not made');
}
