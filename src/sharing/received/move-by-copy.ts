import { createHash, randomUUID } from 'node:crypto';
import { preconditionFailed } from '../../dav/conditions.ts';
import { joinPaths, pathFromText, type SafePath, slicePath } from '../../dav/path.ts';
import { notFound } from '../../files/errors.ts';
import type { Entry, FileSystem, TransferOptions } from '../../files/file-system.ts';
import { membersOf } from '../../files/reading.ts';
import { SidecarError } from '../../lib/errors.ts';

type LockList = TransferOptions['locks'];

const MAX_ENTRIES = 100_000;
const MAX_DEPTH = 64;

/** Digests of a tree. `content` covers names and sizes, and is equal for a copy. `version` also covers the ETags. */
interface Fingerprint {
  readonly content: string;
  readonly version: string;
}

function cannotMove(status: number, reason: string): SidecarError {
  return new SidecarError(status, 'move_failed', `This server can move only by copying, and ${reason}.`);
}

async function fingerprintOf(files: FileSystem, path: SafePath): Promise<Fingerprint | undefined> {
  const root = await files.stat(path);
  if (!root) return undefined;
  let entries = 0;
  const onUnsafe = (): never => {
    throw cannotMove(409, 'the copy could not be checked, because a name in the folder is unsafe');
  };

  async function visit(at: SafePath, { isFolder, size, etag }: Entry): Promise<Fingerprint> {
    if (!isFolder) return { content: `${size}`, version: `${size} ${etag}` };
    const members: Entry[] = [];
    for await (const member of membersOf(files, at, { onUnsafe })) {
      if (++entries > MAX_ENTRIES || at.length - path.length > MAX_DEPTH)
        throw cannotMove(413, `that is limited to ${MAX_ENTRIES} files and ${MAX_DEPTH} levels`);
      members.push(member);
    }
    const [content, version] = [createHash('sha256'), createHash('sha256')];
    for (const member of members.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const below = await visit(joinPaths(at, pathFromText(member.name)), member);
      content.update(`${member.name}/${below.content}/`);
      version.update(`${member.name}/${below.version}/`);
    }
    return { content: content.digest('hex'), version: version.digest('hex') };
  }
  return visit(path, root);
}

/**
 * Implements MOVE as COPY and DELETE. Nothing is deleted before its copy has been checked, so a failure or a crash can
 * leave an extra file but never lose one.
 */
export function movingByCopy(files: FileSystem): FileSystem {
  /** Copies, and checks the result. Returns the fingerprint that the source had before the copy. */
  async function copyChecked(from: SafePath, to: SafePath, options: TransferOptions): Promise<Fingerprint> {
    const source = await fingerprintOf(files, from);
    if (!source) throw notFound();
    await files.copy(from, to, options);
    if ((await fingerprintOf(files, to))?.content !== source.content) throw cannotMove(502, 'its copy was not whole');
    return source;
  }

  /** Copies to a free name, and removes whatever a failed copy leaves there. */
  async function copyToNew(from: SafePath, to: SafePath, locks?: LockList): Promise<Fingerprint> {
    return copyChecked(from, to, { overwrite: false, locks }).catch(async (error: unknown) => {
      const isTaken = error instanceof SidecarError && [412, 423].includes(error.status);
      if (!isTaken) await files.remove(to).catch(() => {});
      throw error;
    });
  }

  async function removeSource(from: SafePath, copied: Fingerprint, locks: LockList): Promise<void> {
    if ((await fingerprintOf(files, from))?.version !== copied.version)
      throw cannotMove(409, 'the source changed meanwhile, so it was kept');
    await files.remove(from, { locks });
  }

  async function replace(from: SafePath, to: SafePath, locks: LockList): Promise<void> {
    const name = `${[...(to.at(-1) ?? '')].slice(0, 50).join('')}.replaced-${randomUUID().slice(0, 8)}`;
    const aside = joinPaths(slicePath(to, 0, -1), pathFromText(name));
    const old = await copyToNew(to, aside);
    try {
      const copied = await copyChecked(from, to, { locks });
      await removeSource(from, copied, locks);
      // If the peer treats both spellings as one name, removing the source has also removed the destination.
      if (!(await files.stat(to))) throw cannotMove(409, 'it takes both names for one');
    } catch (error) {
      const isIntact = (await fingerprintOf(files, to))?.version === old.version;
      const isMoved = !(await files.stat(from)) && (await files.stat(to)) !== undefined;
      // Restore the old destination. If that fails too, its content remains under the `.replaced-` name.
      if (!isIntact && !isMoved) await copyChecked(aside, to, { locks });
      await files.remove(aside);
      throw error;
    }
    await files.remove(aside);
  }

  return {
    ...files,
    async move(from, to, { overwrite, beforeCommit, locks } = {}) {
      const [source, old] = await Promise.all([files.stat(from), files.stat(to)]);
      if (!source) throw notFound();
      if (old && overwrite === false) throw preconditionFailed('Overwrite');
      await beforeCommit?.(source);
      if (old) await replace(from, to, locks);
      else await removeSource(from, await copyToNew(from, to, locks), locks);
      return { created: !old, isFolder: source.isFolder };
    },
  };
}
