import type { SafePath } from '../dav/path.ts';
import type { Entry, FileSystem } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import { Spool } from '../lib/spool.ts';
import { Download } from './download.ts';
import { MAX_EXTENTS, MAX_HOLE_BYTES, MAX_READ_BYTES, MAX_SPOOLED_BYTES_PER_FILE } from './limits.ts';
import { type Target, Upload } from './upload.ts';

/** The disk space that all sessions share. */
export interface SpoolRoom {
  readonly dataDir: string;
  freeBytes: number;
}

/** A run of bytes that the client has written. `end` is exclusive. */
interface Extent {
  readonly start: number;
  readonly end: number;
}

function withExtent(extents: readonly Extent[], { start, end }: Extent): Extent[] {
  const touching = extents.filter((each) => each.end >= start && each.start <= end);
  const merged = {
    start: Math.min(start, touching[0]?.start ?? start),
    end: Math.max(end, touching.at(-1)?.end ?? end),
  };
  return [...extents.filter((each) => each.end < start), merged, ...extents.filter((each) => each.start > end)];
}

/**
 * The changes to an open file, which reach the store as one upload. What the client writes is spooled to disk, so that
 * it can write in any order and read it back. If the spool runs out of room, the upload starts early, and the client
 * can then only write forwards.
 */
export class Draft {
  readonly #share: FileSystem;
  readonly #path: SafePath;
  readonly #old: Entry | undefined;
  readonly #room: SpoolRoom;
  readonly #target: Target;
  readonly #download: Download;
  #spool: Spool | undefined;
  #extents: Extent[] = [];
  #spooledBytes = 0;
  #upload: Upload | undefined;
  #failure: unknown;
  /** The length of the old file's content that still applies, wherever the client has not written over it. */
  #kept: number;
  size: number;
  changed: boolean;
  /** The time that the client has set since its last write. */
  modified: number | undefined;

  /** `old` is undefined for a new file. */
  constructor(share: FileSystem, path: SafePath, old: Entry | undefined, room: SpoolRoom, target: Target) {
    this.#share = share;
    this.#path = path;
    this.#old = old;
    this.#room = room;
    this.#target = target;
    this.#download = new Download(share, path, old?.size);
    this.#kept = old?.size ?? 0;
    this.size = this.#kept;
    this.changed = !old;
  }

  get earlyBytes(): number {
    return this.#upload?.earlyBytes ?? 0;
  }

  /** `memory` is how many out-of-order bytes a running upload may buffer. */
  write(offset: number, data: Buffer, memory: number): Promise<void> {
    return this.#step(async () => {
      if (data.length === 0) return;
      if (!(await this.#trySpooling(offset, data))) await (await this.#start(memory)).write(offset, data, memory);
      this.#resize(Math.max(this.size, offset + data.length));
    });
  }

  truncate(size: number): Promise<void> {
    return this.#step(async () => {
      if (size === this.size) return;
      await this.#upload?.truncate(size);
      this.#kept = Math.min(this.#kept, size);
      this.#extents = this.#extents.flatMap(({ start, end }) =>
        start < size ? { start, end: Math.min(end, size) } : [],
      );
      this.#resize(size);
    });
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const end = Math.min(offset + length, this.size);
    if (this.#failure) throw this.#failure;
    if (offset >= end) return Buffer.alloc(0);
    if (this.#upload) throw new SidecarError(501, 'read_while_writing', 'Close a file this large before reading it.');
    const bytes = Buffer.alloc(end - offset);
    const written = this.#extents.filter((each) => each.end > offset && each.start < end);
    const isAllNew = written.some((each) => each.start <= offset && each.end >= end);
    if (!isAllNew && offset < this.#kept)
      bytes.set(await this.#download.read(offset, Math.min(end, this.#kept) - offset));
    for (const extent of written) {
      const start = Math.max(extent.start, offset);
      bytes.set(await this.#readSpool(start, Math.min(extent.end, end)), start - offset);
    }
    return bytes;
  }

  /** Stores the file, if it has changed. The draft cannot be used afterwards. */
  finish(): Promise<void> {
    return this.#step(async () => {
      const hasStarted = this.#upload !== undefined;
      if (this.changed) await (await this.#start(0, { size: this.size, modified: this.modified })).finish();
      if (this.modified !== undefined && (hasStarted || !this.changed)) {
        await this.#share.setModified(this.#path, this.modified);
      }
      this.#release();
    });
  }

  /** Discards the changes, and leaves the old file as it was. */
  abort(reason: unknown = new Error('The client left before it closed the file.')): void {
    this.#failure ??= reason;
    this.#upload?.abort(reason);
    this.#release();
  }

  /** After one failed step the file would have a hole, so every later step fails too, closing included. */
  async #step(work: () => Promise<void>): Promise<void> {
    try {
      if (this.#failure) throw this.#failure;
      await work();
      if (this.#failure) throw this.#failure;
    } catch (error) {
      this.abort(error);
      throw error;
    }
  }

  #resize(size: number): void {
    this.size = size;
    this.changed = true;
    this.modified = undefined;
  }

  async #trySpooling(start: number, data: Buffer): Promise<boolean> {
    if (this.#upload || start > this.size + MAX_HOLE_BYTES) return false;
    const extents = withExtent(this.#extents, { start, end: start + data.length });
    const bytes = extents.reduce((sum, extent) => sum + extent.end - extent.start, 0);
    const more = Math.max(0, bytes - this.#spooledBytes);
    if (bytes > MAX_SPOOLED_BYTES_PER_FILE || more > this.#room.freeBytes || extents.length > MAX_EXTENTS) return false;
    this.#room.freeBytes -= more;
    this.#spooledBytes += more;
    try {
      // The spool is a sparse file, so a large offset takes no disk space.
      this.#spool ??= await Spool.open(this.#room.dataDir, { maxBytes: Number.POSITIVE_INFINITY });
      await this.#spool.write(data, start);
    } catch (error) {
      if (error instanceof SidecarError && error.status === 507) return false;
      throw error;
    }
    this.#extents = extents;
    return true;
  }

  async #readSpool(start: number, end: number): Promise<Buffer> {
    if (!this.#spool) throw this.#failure;
    return this.#spool.read(start, end - start);
  }

  /** Starts the upload, unless it has started already, and sends it all that was spooled. */
  async #start(memory: number, known: { size?: number; modified?: number } = {}): Promise<Upload> {
    if (this.#failure) throw this.#failure;
    if (this.#upload) return this.#upload;
    const old = this.#kept > 0 ? this.#old : undefined;
    const upload = new Upload(this.#share, this.#path, { ...known, ...this.#target, old });
    this.#upload = upload;
    await upload.truncate(this.#kept);
    await upload.truncate(this.size);
    for (const { start, end } of this.#extents) {
      for (let at = start; at < end; at += MAX_READ_BYTES) {
        await upload.write(at, await this.#readSpool(at, Math.min(at + MAX_READ_BYTES, end)), memory);
      }
    }
    this.#release();
    return upload;
  }

  #release(): void {
    this.#download.close();
    this.#spool?.close().catch(() => {});
    this.#spool = undefined;
    this.#room.freeBytes += this.#spooledBytes;
    this.#spooledBytes = 0;
  }
}
