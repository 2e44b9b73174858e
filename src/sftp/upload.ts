import { PassThrough } from 'node:stream';
import type { SafePath } from '../dav/path.ts';
import type { Entry, FileSystem, WriteOptions } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import { Download, fileChanged } from './download.ts';
import { MAX_EARLY_WRITES, MAX_HOLE_BYTES, MAX_READ_BYTES } from './limits.ts';

/** What the client asked for and found when it opened the file. */
export type Target = Pick<WriteOptions, 'overwrite' | 'foundFreeAt'>;

export interface UploadOptions extends Target {
  /** The file whose content is kept wherever the client does not write. Undefined for an empty start. */
  readonly old: Entry | undefined;
  readonly size?: number;
  readonly modified?: number;
}

/**
 * Turns SFTP's writes at an offset into one streamed PUT, so that a file changes completely or not at all. Ranges that
 * the client skips are filled from the old file, which is how appending, resuming and truncating work. Bytes that have
 * been sent cannot be written again.
 */
export class Upload {
  readonly #share: FileSystem;
  readonly #path: SafePath;
  readonly #options: UploadOptions;
  readonly #old: Download;
  readonly #body = new PassThrough().on('error', () => {});
  /** Writes beyond `#sent`, by offset. Clients that write from several threads send them slightly out of order. */
  readonly #early = new Map<number, Buffer>();
  #stored: Promise<unknown> | undefined;
  #failure: unknown;
  #wake: (() => void) | undefined;
  #kept: number;
  #sent = 0;
  #zeros = 0;
  #size: number;
  earlyBytes = 0;

  constructor(share: FileSystem, path: SafePath, options: UploadOptions) {
    this.#share = share;
    this.#path = path;
    this.#options = options;
    this.#old = new Download(share, path, options.old?.size);
    this.#kept = options.old?.size ?? 0;
    this.#size = this.#kept;
    this.#body.on('drain', () => this.#wake?.());
  }

  /** `room` is how many out-of-order bytes this file may buffer. */
  async write(offset: number, data: Buffer, room: number): Promise<void> {
    if (data.length === 0) return;
    if (this.#early.has(offset)) throw goesBack();
    this.#size = Math.max(this.#size, offset + data.length);
    // Copy a write that must wait, since a slice would keep its whole network buffer in memory.
    this.#early.set(offset, offset > this.#sent ? Buffer.from(data) : data);
    this.earlyBytes += data.length;
    await this.#sendEarly(room);
  }

  async truncate(size: number): Promise<void> {
    await this.#sendEarly(0);
    if (size < this.#sent) throw goesBack();
    this.#kept = Math.min(this.#kept, size);
    this.#size = size;
  }

  async finish(): Promise<void> {
    await this.#sendEarly(0);
    await this.#fillTo(this.#size);
    this.#old.close();
    this.#body.end();
    await this.#store();
    if (this.#failure) throw this.#failure;
  }

  /** Cancels the upload, and leaves the old file as it was. */
  abort(reason: unknown): void {
    this.#failure ??= reason;
    this.#early.clear();
    this.earlyBytes = 0;
    this.#old.close();
    this.#body.destroy(new Error('The upload was given up.'));
    this.#wake?.();
  }

  async #sendEarly(room: number): Promise<void> {
    while (this.#early.size > 0) {
      const offset = Math.min(...this.#early.keys());
      if (offset < this.#sent) throw goesBack();
      if (offset > this.#sent && this.earlyBytes <= room && this.#early.size <= MAX_EARLY_WRITES) return;
      const data = this.#early.get(offset) as Buffer;
      this.#early.delete(offset);
      this.earlyBytes -= data.length;
      await this.#fillTo(offset);
      await this.#send(data);
    }
  }

  async #fillTo(offset: number): Promise<void> {
    this.#zeros += Math.max(offset - Math.max(this.#kept, this.#sent), 0);
    if (this.#zeros > MAX_HOLE_BYTES)
      throw new SidecarError(413, 'hole_too_large', 'The hole in the file is too large.');
    while (this.#sent < offset) {
      const length = Math.min(offset - this.#sent, MAX_READ_BYTES);
      const filling = this.#sent < this.#kept ? await this.#readOld(length) : Buffer.alloc(length);
      await this.#send(filling);
    }
  }

  async #readOld(length: number): Promise<Buffer> {
    const old = await this.#old.read(this.#sent, Math.min(length, this.#kept - this.#sent));
    if (old.length === 0) throw fileChanged();
    return old;
  }

  async #send(data: Buffer): Promise<void> {
    void this.#store();
    this.#sent += data.length;
    if (!this.#failure && !this.#body.write(data)) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#failure) throw this.#failure;
  }

  /** The PUT starts with the first byte, so that a file which is only held open does not occupy the store. */
  #store(): Promise<unknown> {
    const { old, size, ...options } = this.#options;
    // Refuse a partial change if somebody else has saved the file since it was opened, since it would undo their save.
    const beforeCommit = async (current: Entry | undefined): Promise<void> => {
      if (old && current?.etag !== old.etag) throw fileChanged();
    };
    this.#stored ??= this.#share
      .write(this.#path, { body: this.#body, size }, { ...options, conditional: Boolean(old), beforeCommit })
      .catch((error: unknown) => this.abort(error));
    return this.#stored;
  }
}

function goesBack(): SidecarError {
  return new SidecarError(501, 'write_goes_back', 'A file this large can only be written from its start to its end.');
}
