import { joinPaths, pathBelow, type SafePath, slicePath } from '../dav/path.ts';
import { readOnly } from '../dav/request.ts';
import { notFound } from '../files/errors.ts';
import type { Entry, FileSystem, StatOptions } from '../files/file-system.ts';
import { isWritable } from '../files/permissions.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import { Draft, type SpoolRoom } from './draft.ts';
import { MAX_EARLY_BYTES, MAX_HANDLES } from './limits.ts';
import { type Attributes, OPEN } from './packets.ts';
import type { Target } from './upload.ts';

/** While a handle writes to a file, handles opened later share this object, and so see the changes not yet stored. */
interface OpenFile {
  path: SafePath;
  entry: Entry;
  draft: Draft;
  /** False until a new file has been stored. */
  isStored: boolean;
  /** The file was removed or replaced while open, so closing it must not recreate it. */
  isGone?: boolean;
}

interface Handle {
  readonly file: OpenFile;
  readonly listing?: AsyncIterator<Entry>;
  readonly writes?: boolean;
  readonly appends?: boolean;
}

export const conflict = (reason: string): SidecarError => new SidecarError(409, 'conflict', reason);

export function requireWritable(entry: Entry): void {
  if (!isWritable(entry)) throw readOnly();
}

function entryOf({ entry, draft }: OpenFile): Entry {
  return { ...entry, size: draft.changed ? draft.size : entry.size, modified: draft.modified ?? entry.modified };
}

/** The files and folders that one session holds open. */
export class OpenFiles {
  readonly #share: FileSystem;
  readonly #room: SpoolRoom;
  readonly #signal: AbortSignal;
  readonly #handles = new Map<string, Handle>();
  readonly #peerHasRoom: () => boolean;
  #opened = 0;

  constructor(share: FileSystem, room: SpoolRoom, signal: AbortSignal, peerHasRoom: () => boolean) {
    this.#peerHasRoom = peerHasRoom;
    this.#share = share;
    this.#room = room;
    this.#signal = signal;
  }

  get count(): number {
    return this.#handles.size;
  }

  get(id: string): Handle {
    const handle = this.#handles.get(id);
    if (!handle) throw conflict('The handle is not open.');
    return handle;
  }

  /**
   * Like `stat`, but includes files that are still being written, since sshfs looks for a new file before closing it.
   */
  async find(path: SafePath, options?: StatOptions): Promise<Entry | undefined> {
    const file = this.#beingWritten(path);
    return file?.draft.changed ? entryOf(file) : this.#share.stat(path, options);
  }

  async stat(path: SafePath): Promise<Entry> {
    const entry = await this.find(path);
    if (!entry) throw notFound();
    return entry;
  }

  statOpen(id: string): Entry {
    return entryOf(this.get(id).file);
  }

  async openFolder(path: SafePath): Promise<string> {
    const entry = await this.stat(path);
    if (!entry.isFolder) throw notFound();
    const listing = membersOf(this.#share, path, { cancel: this.#signal });
    return this.#add({ file: this.#fileAt(path, entry), listing });
  }

  async openFile(path: SafePath, flags: number): Promise<string> {
    const writes = (flags & ~OPEN.READ) !== 0;
    const creates = (flags & OPEN.CREATE) !== 0;
    const old = await this.find(path, { asksParentNext: creates });
    const target = { overwrite: !(flags & OPEN.EXCLUSIVE), foundFreeAt: old ? undefined : performance.now() };
    const parent = old || !creates ? undefined : await this.#share.stat(slicePath(path, 0, -1), { isFolder: true });
    const existing = old ?? (parent?.isFolder ? parent : undefined);
    if (!existing) throw notFound();
    if (writes) requireWritable(existing);
    if (old?.isFolder) throw conflict('That is a folder.');
    if (old && flags & OPEN.EXCLUSIVE) throw conflict('The file exists.');

    const file = (old && this.#beingWritten(path)) ?? this.#fileAt(path, old, target);
    const id = this.#add({ file, writes, appends: (flags & OPEN.APPEND) !== 0 });
    if (flags & OPEN.TRUNCATE)
      await file.draft.truncate(0).catch((error) => this.close(id).then(() => Promise.reject(error)));
    return id;
  }

  read(id: string, offset: number, length: number): Promise<Buffer> {
    const { file, listing } = this.get(id);
    if (listing) throw conflict('That is a folder.');
    return file.draft.read(offset, length);
  }

  write(id: string, offset: number, data: Buffer): Promise<void> {
    const { file, writes, appends } = this.get(id);
    if (!writes) throw new SidecarError(403, 'read_only', 'The file is not open for writing.');
    let memory = MAX_EARLY_BYTES;
    for (const other of this.#filesAtOrBelow()) if (other !== file) memory -= other.draft.earlyBytes;
    return file.draft.write(appends ? file.draft.size : offset, data, memory);
  }

  /** Applies size and time. Modes and owners are accepted and ignored, since clients set them after every upload. */
  async setAttributes(path: SafePath, { size, modified }: Attributes, open = this.#beingWritten(path)): Promise<void> {
    const file = open ?? this.#fileAt(path, await this.stat(path));
    requireWritable(file.entry);
    if (size !== undefined && file.entry.isFolder) throw conflict('That is a folder.');
    if (size !== undefined) await file.draft.truncate(size);
    file.draft.modified = modified ?? file.draft.modified;
    if (!open) await file.draft.finish();
  }

  /** Runs `move`, which renames on the store. Open files are stored first, and stay open under their new names. */
  async rename(from: SafePath, to: SafePath, move: () => Promise<unknown>): Promise<void> {
    const [moved, replaced] = [this.#filesAtOrBelow(from), this.#filesAtOrBelow(to)];
    for (const file of moved) await this.#store(file);
    await move();
    for (const file of replaced) file.isGone = !moved.includes(file);
    for (const file of moved) {
      file.path = joinPaths(to, slicePath(file.path, from.length));
      await this.#reopen(file);
    }
  }

  async remove(path: SafePath): Promise<void> {
    if (this.#beingWritten(path)?.isStored !== false) await this.#share.remove(path);
    for (const file of this.#filesAtOrBelow(path)) file.isGone = true;
  }

  async close(id: string): Promise<void> {
    const { file, writes, listing } = this.get(id);
    listing?.return?.().catch(() => {});
    // Keep the handle until its file is stored, so that a shutdown waits for it.
    const isShared = [...this.#handles].some(([other, handle]) => other !== id && handle.file === file);
    try {
      if (writes && !file.isGone) await (isShared ? this.#store(file) : file.draft.finish());
    } finally {
      this.#handles.delete(id);
      if (!isShared) file.draft.abort();
    }
  }

  /** Ends every transfer. Files that were not closed stay as they were. */
  abandon(): void {
    for (const { file, listing } of this.#handles.values()) {
      file.draft.abort();
      listing?.return?.().catch(() => {});
    }
    this.#handles.clear();
  }

  #fileAt(path: SafePath, old: Entry | undefined, target: Target = { overwrite: true }): OpenFile {
    const entry = old ?? { name: path.at(-1) ?? '', isFolder: false, modified: Date.now() };
    return {
      path,
      entry,
      isStored: old !== undefined,
      draft: new Draft(this.#share, path, old, this.#room, target),
    };
  }

  #add(handle: Handle): string {
    if (this.#handles.size >= MAX_HANDLES) throw conflict(`At most ${MAX_HANDLES} files can be open at once.`);
    if (!this.#peerHasRoom()) throw conflict('Your server has too many files open here.');
    const id = String(this.#opened++);
    this.#handles.set(id, handle);
    return id;
  }

  #filesAtOrBelow(root?: SafePath): OpenFile[] {
    const files = new Set([...this.#handles.values()].map(({ file }) => file));
    return [...files].filter(({ path, isGone }) => !root || (!isGone && pathBelow(root, path)));
  }

  #beingWritten(path: SafePath): OpenFile | undefined {
    const isAt = ({ file }: Handle): boolean => !file.isGone && pathBelow(path, file.path)?.length === 0;
    return [...this.#handles.values()].find((handle) => handle.writes && isAt(handle))?.file;
  }

  async #store(file: OpenFile): Promise<void> {
    if (!file.draft.changed && file.draft.modified === undefined) return;
    await file.draft.finish();
    await this.#reopen(file);
  }

  /** Starts a new draft from the stored file. If the file is gone, every later operation on it fails. */
  async #reopen(file: OpenFile): Promise<void> {
    file.draft.abort(conflict('The file could not be opened again.'));
    const entry = await this.#share.stat(file.path);
    if (entry) Object.assign(file, this.#fileAt(file.path, entry));
  }
}
