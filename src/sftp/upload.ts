import { PassThrough } from 'node:stream';
import type { SafePath } from '../dav/path.ts';
import type { FileSystem } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import { Download } from './download.ts';
import { MAX_EARLY_WRITES, MAX_HOLE_BYTES, MAX_READ_BYTES } from './limits.ts';

export interface UploadOptions {
  /** The length of the content that stays wherever the client does not write. Undefined to start from nothing. */
  readonly keep: number | undefined;
  readonly overwrite: boolean;
}

/**
 * Turns SFTP's writes at an offset into one streamed PUT, so a file changes whole or not at all. What the client
 * skips is filled from the old file, which is how appending, resuming and truncating work. It cannot go back.
 */
export class Upload {
  readonly #share: FileSystem;
  readonly #path: SafePath;
  readonly #overwrite: boolean;
  readonly #old: Download;
  readonly #body = new PassThrough().on('error', () => {});
  /** Writes beyond `#sent`, by offset. Clients that write from several threads send them slightly out of order. */
  readonly #early = new Map<number, Buffer>();
  #stored: Promise<void> | undefined;
  #failure: unknown;
  #wake: (() => void) | undefined;
  #kept: number;
  #sent = 0;
  #zeros = 0;
  changed: boolean;
  size: number;
  earlyBytes = 0;

  constructor(share: FileSystem, path: SafePath, { keep, overwrite }: UploadOptions) {
    this.#share = share;
    this.#path = path;
    this.#overwrite = overwrite;
    this.#old = new Download(share, path, keep);
    this.#kept = keep ?? 0;
    this.size = this.#kept;
    this.changed = keep === undefined;
    this.#body.on('drain', () => this.#wake?.());
  }

  /** `room` is how many bytes this file may hold back while it waits for a gap to close. */
  write(offset: number, data: Buffer, room: number): Promise<void> {
    return this.#step(async () => {
      if (data.length === 0) return;
      if (this.#early.has(offset)) throw goesBack();
      this.changed = true;
      this.size = Math.max(this.size, offset + data.length);
      // A copy, since a slice would keep all that arrived with it.
      this.#early.set(offset, offset > this.#sent ? Buffer.from(data) : data);
      this.earlyBytes += data.length;
      await this.#sendEarly(room);
    });
  }

  truncate(size: number): Promise<void> {
    return this.#step(async () => {
      await this.#sendEarly(0);
      if (size < this.#sent) throw goesBack();
      this.changed ||= size !== this.size;
      this.#kept = Math.min(this.#kept, size);
      this.size = size;
    });
  }

  finish(): Promise<void> {
    return this.#step(async () => {
      if (!this.changed) return;
      await this.#sendEarly(0);
      await this.#fillTo(this.size);
      this.#old.close();
      this.#body.end();
      await this.#store();
      if (this.#failure) throw this.#failure;
    });
  }

  /** The old file stays as it was. */
  abort(reason: unknown = new Error('The client left before it closed the file.')): void {
    this.#failure ??= reason;
    this.#early.clear();
    this.earlyBytes = 0;
    this.#old.close();
    this.#body.destroy(new Error('The upload was given up.'));
    this.#wake?.();
  }

  /** After one failed step the file would have a hole, so every later step fails too, closing included. */
  async #step(work: () => Promise<void>): Promise<void> {
    try {
      if (this.#failure) throw this.#failure;
      await work();
    } catch (error) {
      this.abort(error);
      throw error;
    }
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
    if (old.length === 0) throw new SidecarError(412, 'file_changed', 'The file changed while it was open.');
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
  #store(): Promise<void> {
    this.#stored ??= this.#share.write(this.#path, { body: this.#body }, { overwrite: this.#overwrite }).then(
      () => {},
      (error: unknown) => this.abort(error),
    );
    return this.#stored;
  }
}

function goesBack(): SidecarError {
  return new SidecarError(501, 'write_goes_back', 'A file can only be written from its start to its end.');
}
