import { randomUUID } from 'node:crypto';
import { type FileHandle, mkdir, open, statfs, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { codeOf, SidecarError } from './errors.ts';

const MIB = 1024 * 1024;
const MAX_SPOOL_BYTES = 16 * 1024 * MIB;
/** The space that spools leave free on their disk, which may also hold the database. */
const RESERVE_BYTES = 256 * MIB;
const CHECK_EVERY_BYTES = 16 * MIB;
const READ_BYTES = 256 * 1024;

export interface SpoolLimits {
  readonly maxBytes?: number;
  readonly reserveBytes?: number;
}

function diskFull(cause?: unknown): SidecarError {
  return new SidecarError(507, 'spool_full', 'This server has no room to hold the file while it arrives.', { cause });
}

function rethrow(error: unknown): never {
  throw ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '') ? diskFull(error) : error;
}

/** A temporary file for content that cannot be sent on as it arrives. It has no name, so not even a crash leaves it. */
export class Spool {
  readonly #file: FileHandle;
  readonly #directory: string;
  readonly #limits: Required<SpoolLimits>;
  #size = 0;
  #uncheckedBytes = 0;

  static async open(dataDir: string, limits: SpoolLimits = {}): Promise<Spool> {
    const directory = join(dataDir, 'spool');
    const path = join(directory, randomUUID());
    await mkdir(directory, { recursive: true, mode: 0o700 }).catch(rethrow);
    const file = await open(path, 'wx+', 0o600).catch(rethrow);
    await unlink(path);
    return new Spool(file, directory, limits);
  }

  private constructor(file: FileHandle, directory: string, limits: SpoolLimits) {
    this.#file = file;
    this.#directory = directory;
    this.#limits = { maxBytes: MAX_SPOOL_BYTES, reserveBytes: RESERVE_BYTES, ...limits };
  }

  get size(): number {
    return this.#size;
  }

  /** Appends, unless `position` is given. Throws 413 past the limit, and 507 on a disk that is nearly full. */
  async write(data: Uint8Array, position = this.#size): Promise<void> {
    await this.#requireRoom(position + data.length, data.length);
    for (let done = 0; done < data.length; ) {
      done += (await this.#file.write(data, done, data.length - done, position + done).catch(rethrow)).bytesWritten;
    }
    this.#size = Math.max(this.#size, position + data.length);
  }

  /** The result is shorter than `length` only at the end of the file. */
  async read(position: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.#file.read(Buffer.allocUnsafe(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  }

  /** The whole content. It can be called again, and does not close the spool. */
  stream(): Readable {
    return Readable.from(this.#chunks(), { objectMode: false });
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    for (let position = 0; position < this.#size; position += READ_BYTES) yield await this.read(position, READ_BYTES);
  }

  async #requireRoom(end: number, bytes: number): Promise<void> {
    const { maxBytes, reserveBytes } = this.#limits;
    if (end > maxBytes) {
      const message = `This file has to be held here before it is sent on, and may not be larger than ${maxBytes} bytes.`;
      throw new SidecarError(413, 'spool_too_large', message, { hint: 'Send it in order, and with its length.' });
    }
    this.#uncheckedBytes += bytes;
    if (this.#uncheckedBytes < CHECK_EVERY_BYTES) return;
    this.#uncheckedBytes = 0;
    const { bavail, bsize } = await statfs(this.#directory);
    if (bavail * bsize < reserveBytes) throw diskFull();
  }
}
