import { pathToText, type SafePath, slicePath } from '../dav/path.ts';
import { readOnly } from '../dav/request.ts';
import { notFound } from '../files/errors.ts';
import type { Entry, FileSystem } from '../files/file-system.ts';
import { isWritable } from '../files/permissions.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import { Download } from './download.ts';
import { MAX_EARLY_BYTES, MAX_HANDLES } from './limits.ts';
import { OPEN } from './packets.ts';
import { Upload } from './upload.ts';

export interface Handle {
  readonly path: SafePath;
  readonly entry: Entry;
  readonly listing?: AsyncIterator<Entry>;
  readonly download?: Download;
  readonly upload?: Upload;
  readonly appends?: boolean;
}

export const conflict = (reason: string): SidecarError => new SidecarError(409, 'conflict', reason);

export function requireWritable(entry: Entry): void {
  if (!isWritable(entry)) throw readOnly();
}

/** The files and folders that one session holds open. */
export class OpenFiles {
  readonly #share: FileSystem;
  readonly #signal: AbortSignal;
  readonly #handles = new Map<string, Handle>();
  readonly #peerHasRoom: () => boolean;
  #opened = 0;

  constructor(share: FileSystem, signal: AbortSignal, peerHasRoom: () => boolean) {
    this.#peerHasRoom = peerHasRoom;
    this.#share = share;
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

  /** The open upload of `path`. The store does not show it until it is closed, but sshfs looks at once. */
  uploading(path: SafePath): Handle | undefined {
    const text = pathToText(path);
    return [...this.#handles.values()].find((handle) => handle.upload?.changed && pathToText(handle.path) === text);
  }

  async stat(path: SafePath): Promise<Entry> {
    const handle = this.uploading(path);
    const entry = handle ? entryOf(handle) : await this.#share.stat(path);
    if (!entry) throw notFound();
    return entry;
  }

  async openFolder(path: SafePath): Promise<string> {
    const entry = await this.stat(path);
    if (!entry.isFolder) throw notFound();
    return this.#add({ path, entry, listing: membersOf(this.#share, path, { cancel: this.#signal }) });
  }

  async openFile(path: SafePath, flags: number): Promise<string> {
    const share = this.#share;
    const writes = (flags & ~OPEN.READ) !== 0;
    const old = await share.stat(path);
    const parent = old || !(flags & OPEN.CREATE) ? undefined : await share.stat(slicePath(path, 0, -1));
    const existing = old ?? (parent?.isFolder ? parent : undefined);
    if (!existing) throw notFound();
    if (writes) requireWritable(existing);
    if (old?.isFolder) throw conflict('That is a folder.');
    if (old && flags & OPEN.EXCLUSIVE) throw conflict('The file exists.');
    const keep = old && !(flags & OPEN.TRUNCATE) ? (old.size ?? 0) : undefined;
    return this.#add({
      path,
      entry: old ?? { name: path.at(-1) ?? '', isFolder: false, modified: Date.now() },
      download: new Download(share, path, old?.size),
      upload: writes ? new Upload(share, path, { keep, overwrite: !(flags & OPEN.EXCLUSIVE) }) : undefined,
      appends: (flags & OPEN.APPEND) !== 0,
    });
  }

  #add(handle: Handle): string {
    if (this.#handles.size >= MAX_HANDLES) throw conflict(`At most ${MAX_HANDLES} files can be open at once.`);
    if (!this.#peerHasRoom()) throw conflict('Your server has too many files open here.');
    const id = String(this.#opened++);
    this.#handles.set(id, handle);
    return id;
  }

  async read(id: string, offset: number, length: number): Promise<Buffer> {
    const { download, upload } = this.get(id);
    if (!download) throw conflict('That is a folder.');
    if (!upload?.changed) return download.read(offset, length);
    if (offset >= upload.size) return Buffer.alloc(0);
    throw new SidecarError(501, 'read_while_writing', 'Close the file before reading what was written to it.');
  }

  write(id: string, offset: number, data: Buffer): Promise<void> {
    const { upload, appends } = this.get(id);
    if (!upload) throw new SidecarError(403, 'read_only', 'The file is not open for writing.');
    let room = MAX_EARLY_BYTES + upload.earlyBytes;
    for (const other of this.#handles.values()) room -= other.upload?.earlyBytes ?? 0;
    return upload.write(appends ? upload.size : offset, data, room);
  }

  async close(id: string): Promise<void> {
    const handle = this.get(id);
    try {
      await handle.upload?.finish();
    } finally {
      this.#handles.delete(id);
      release(handle);
    }
  }

  /** Ends every transfer. Files that were not closed stay as they were. */
  abandon(): void {
    for (const handle of this.#handles.values()) {
      handle.upload?.abort();
      release(handle);
    }
    this.#handles.clear();
  }
}

export function entryOf({ entry, upload }: Handle): Entry {
  return upload ? { ...entry, size: upload.size } : entry;
}

function release({ download, listing }: Handle): void {
  download?.close();
  listing?.return?.().catch(() => {});
}
