import { randomUUID } from 'node:crypto';
import { preconditionFailed } from '../dav/conditions.ts';
import { joinPaths, pathFromText, type SafePath, slicePath } from '../dav/path.ts';
import type { Propfind } from '../dav/propfind.ts';
import { protectRoot, readOnly } from '../dav/request.ts';
import { isDeadProperty, isStorable } from '../dav/storable.ts';
import { SidecarError } from '../lib/errors.ts';
import { isCancelled } from './cancel.ts';
import { cancelled, type Failure, notFound, PartialFailure } from './errors.ts';
import type { ChangeOptions, Entry, FileSystem, LockCondition, TransferOptions, Written } from './file-system.ts';
import { membersOf, streamOf } from './reading.ts';

/** Stops endless recursion in a folder that contains itself, through a link or through a share that leads back here. */
const MAX_STREAMED_DEPTH = 100;
/** Limits the files and folders in one transfer, since each is held in memory until the sources are removed. */
const MAX_STREAMED_ENTRIES = 200_000;
const MAX_NAMED_FAILURES = 1000;
const FILES_AT_ONCE = 4;
const ALL_PROPERTIES: Propfind = { kind: 'allprop', names: [] };
/** These statuses stop the whole transfer, because the next file would fail in the same way. */
const FATAL = [401, 429, 499, 502, 503, 504, 507];
const ALWAYS_HOLDS = [{ not: true, kind: 'token', value: 'DAV:no-lock' }] as const;

/** A source that has been copied completely, with the ETag that it had then. */
interface Copied {
  readonly path: SafePath;
  readonly isFolder: boolean;
  readonly etag?: string;
}

function member(folder: SafePath, name: string): SafePath {
  return joinPaths(folder, pathFromText(name));
}

/** One copy or move between two mounts. `files` is the file system that contains both. */
class Transfer {
  readonly #files: FileSystem;
  readonly #options: TransferOptions;
  /** A folder's members come before the folder, which is the order in which they can be removed. */
  readonly #copied: Copied[] = [];
  readonly #failures: Failure[] = [];
  #first: SidecarError | undefined;
  #stopped = false;
  #seen = 0;

  constructor(files: FileSystem, options: TransferOptions) {
    this.#files = files;
    this.#options = options;
  }

  /**
   * Builds the options for one step. The client's lock tokens are passed on, with an extra list that always holds,
   * because the client's own lists are about other paths and would fail with 412.
   */
  changeOf(path: SafePath): ChangeOptions {
    const { by, cancel, locks = [] } = this.#options;
    const always: LockCondition = { path, conditions: ALWAYS_HOLDS };
    return { by, cancel, locks: locks.length > 0 ? [...locks, always] : undefined };
  }

  async copyFile(from: SafePath, to: SafePath, entry: Entry, overwrite: boolean): Promise<Written> {
    const {
      body,
      size = entry.size,
      modified = entry.modified,
    } = await streamOf(this.#files, from, { cancel: this.#options.cancel });
    try {
      const written = await this.#files.write(to, { body, size }, { ...this.changeOf(to), overwrite, modified });
      await this.#copyProperties(to, entry);
      this.#copied.push({ path: from, isFolder: false, etag: entry.etag });
      this.#options.onStreamed?.(size ?? 0);
      return written;
    } finally {
      body.destroy();
    }
  }

  /** Throws if the folder itself cannot be read or made. Gives whether all of its members were copied. */
  async copyFolder(from: SafePath, to: SafePath, entry: Entry, depth = 0): Promise<boolean> {
    if (depth > MAX_STREAMED_DEPTH) {
      throw new SidecarError(508, 'too_deep', `The folder is more than ${MAX_STREAMED_DEPTH} levels deep.`);
    }
    const { members, isWhole } = this.#options.shallow ? { members: [], isWhole: true } : await this.#list(from);
    await this.#files.makeFolder(to, this.changeOf(to));
    await this.#copyProperties(to, entry);

    let allCopied = isWhole;
    const copyEach = async (some: Iterable<Entry>): Promise<void> => {
      for (const each of some) {
        const done = await this.#attempt(member(from, each.name), async (source) => {
          if (each.isFolder) return this.copyFolder(source, member(to, each.name), each, depth + 1);
          return this.copyFile(source, member(to, each.name), each, false).then(() => true);
        });
        allCopied &&= done;
      }
    };
    const files = members.filter(({ isFolder }) => !isFolder).values();
    await Promise.all(Array.from({ length: FILES_AT_ONCE }, () => copyEach(files)));
    await copyEach(members.filter(({ isFolder }) => isFolder));
    if (allCopied) this.#copied.push({ path: from, isFolder: true });
    return allCopied;
  }

  /** Removes the copied sources, except a file that has changed since it was read and a folder that is not empty. */
  async removeSources(): Promise<void> {
    this.#stopped = false;
    for (const { path, isFolder, etag } of this.#copied) {
      await this.#attempt(path, async () => {
        const beforeCommit = async (): Promise<void> => {
          if (isFolder ? await this.#isEmpty(path) : (await this.#files.stat(path))?.etag === etag) return;
          throw new SidecarError(409, 'source_left', 'It has changed, or holds something that was not moved.');
        };
        await beforeCommit();
        await this.#files.remove(path, { ...this.changeOf(path), isFolder, beforeCommit });
        return true;
      });
    }
  }

  /** Throws a `PartialFailure` that names each source that was not copied or not removed, if there is any. */
  throwFailures(): void {
    if (this.#first) throw new PartialFailure(this.#first, this.#failures);
  }

  async #list(folder: SafePath): Promise<{ members: Entry[]; isWhole: boolean }> {
    const members: Entry[] = [];
    let isWhole = true;
    const onUnsafe = (): void => {
      if (isWhole) this.#fail(folder, new SidecarError(400, 'bad_path', 'A name in the folder cannot be used.'));
      isWhole = false;
    };
    const options = { properties: ALL_PROPERTIES, cancel: this.#options.cancel, onUnsafe };
    for await (const entry of membersOf(this.#files, folder, options)) {
      if (++this.#seen > MAX_STREAMED_ENTRIES) {
        throw new SidecarError(507, 'too_many_files', `At most ${MAX_STREAMED_ENTRIES} files can be sent at once.`);
      }
      members.push(entry);
    }
    return { members, isWhole };
  }

  async #isEmpty(folder: SafePath): Promise<boolean> {
    let isEmpty = true;
    const onUnsafe = (): void => {
      isEmpty = false;
    };
    for await (const _ of membersOf(this.#files, folder, { onUnsafe })) return false;
    return isEmpty;
  }

  /** Copies custom properties. A failure is ignored, because many servers cannot store them. */
  async #copyProperties(to: SafePath, { properties = [], isFolder }: Entry): Promise<void> {
    const custom = properties.filter((property) => isDeadProperty(property) && isStorable(property));
    const changes = custom.map((property) => ({ action: 'set', property }) as const);
    if (changes.length > 0)
      await this.#files.setProperties(to, changes, { ...this.changeOf(to), isFolder }).catch(() => {});
  }

  async #attempt(source: SafePath, work: (source: SafePath) => Promise<boolean>): Promise<boolean> {
    try {
      if (isCancelled(this.#options.cancel)) throw cancelled();
      if (this.#stopped) throw new SidecarError(424, 'not_tried', 'It was skipped, because an earlier file failed.');
      return await work(source);
    } catch (error) {
      if (!(error instanceof SidecarError)) throw error;
      this.#fail(source, error);
      return false;
    }
  }

  #fail(path: SafePath, error: SidecarError): void {
    this.#first ??= error;
    this.#stopped ||= FATAL.includes(error.status);
    if (this.#failures.length < MAX_NAMED_FAILURES) this.#failures.push({ path, status: error.status });
  }
}

/**
 * The first half of a move to a free name, for a caller that has work to do before the source may go. It throws unless
 * all was copied. The function that it gives removes the source, and throws if any of that has changed meanwhile.
 */
export async function beginMoveAcross(files: FileSystem, from: SafePath, to: SafePath): Promise<() => Promise<void>> {
  const source = await files.stat(from, { properties: ALL_PROPERTIES });
  if (!source) throw notFound();
  const transfer = new Transfer(files, {});
  await (source.isFolder ? transfer.copyFolder(from, to, source) : transfer.copyFile(from, to, source, false));
  transfer.throwFailures();
  return () => transfer.removeSources().then(() => transfer.throwFailures());
}

/**
 * Copies or moves between two servers by streaming through the sidecar. A source is removed only after its copy is
 * complete, and an existing destination is replaced only after all of the new content has arrived.
 */
export async function streamAcross(
  files: FileSystem,
  method: 'move' | 'copy',
  from: SafePath,
  to: SafePath,
  options: TransferOptions,
): Promise<Written> {
  for (const path of [from, to]) protectRoot(path);
  const source = await files.stat(from, { properties: ALL_PROPERTIES });
  if (!source) throw notFound();
  // Check the source's parent too. That refuses moving a mount's root, whose parent is read-only.
  const holders = method === 'move' ? [source, await files.stat(slicePath(from, 0, -1))] : [];
  if (holders.some((entry) => entry?.access === 'read-only')) throw readOnly();
  const old = await files.stat(to);
  if (old && options.overwrite === false) throw preconditionFailed('Overwrite');
  await options.beforeCommit?.(source);

  const locks = options.locks?.map((list) => ({ ...list, path: list.path ?? from }));
  const transfer = new Transfer(files, { ...options, locks });
  const copyTo = (path: SafePath, overwrite: boolean): Promise<unknown> =>
    source.isFolder ? transfer.copyFolder(from, path, source) : transfer.copyFile(from, path, source, overwrite);

  if (old && (old.isFolder || source.isFolder)) {
    const beside = member(slicePath(to, 0, -1), `Incomplete copy ${randomUUID().slice(0, 8)}`);
    try {
      await copyTo(beside, false);
      transfer.throwFailures();
      await files.move(beside, to, { ...transfer.changeOf(to), overwrite: true });
    } catch (error) {
      await files.remove(beside, { ...transfer.changeOf(beside), cancel: undefined }).catch(() => {});
      // The destination is unchanged, so report a plain failure and not a partial one.
      throw error instanceof PartialFailure ? new SidecarError(error.status, error.code, error.message) : error;
    }
  } else {
    await copyTo(to, options.overwrite !== false);
  }
  if (method === 'move') await transfer.removeSources();
  transfer.throwFailures();
  return { created: !old, isFolder: source.isFolder };
}
