import type { Readable } from 'node:stream';
import type { SafePath } from '../dav/path.ts';
import type { FileSystem } from '../files/file-system.ts';
import { streamOf } from '../files/reading.ts';
import { codeOf, SidecarError } from '../lib/errors.ts';

/** Reading through a gap this small costs less than a new request to the store. */
const SKIP_BYTES = 1024 * 1024;

export function fileChanged(): SidecarError {
  return new SidecarError(412, 'file_changed', 'The file changed while it was open.');
}

/** Serves SFTP's reads at an offset from one streamed GET, for as long as they come in order. */
export class Download {
  readonly #share: FileSystem;
  readonly #path: SafePath;
  readonly #size: number;
  #stream: { body: Readable; chunks: AsyncIterator<Buffer> } | undefined;
  /** Bytes that were read from the stream but not yet asked for. `#position` is their offset in the file. */
  #held: Buffer = Buffer.alloc(0);
  #position = 0;
  /** The ETag of the first GET. Every later GET must return the same version. */
  #etag: string | undefined;

  constructor(share: FileSystem, path: SafePath, size: number | undefined) {
    this.#share = share;
    this.#path = path;
    this.#size = size ?? Number.POSITIVE_INFINITY;
  }

  /** Returns fewer than `length` bytes only at the end of the file. */
  async read(offset: number, length: number): Promise<Buffer> {
    const end = Math.min(offset + length, this.#size);
    const pieces: Buffer[] = [];
    if (offset >= end) return Buffer.alloc(0);
    try {
      const chunks = await this.#chunksNear(offset);
      while (this.#position < end) {
        if (this.#held.length === 0) {
          const next = await chunks.next();
          if (next.done) break;
          this.#held = next.value;
        }
        const taken = Math.min(this.#held.length, end - this.#position);
        pieces.push(this.#held.subarray(Math.max(offset - this.#position, 0), taken));
        this.#held = this.#held.subarray(taken);
        this.#position += taken;
      }
    } catch (error) {
      this.close();
      // An idle download is cut so that others can use its store connection. Open it again.
      if (codeOf(error) === 'stalled') return this.read(offset, length);
      throw error;
    }
    return Buffer.concat(pieces);
  }

  async #chunksNear(offset: number): Promise<AsyncIterator<Buffer>> {
    const failure = this.#stream?.body.errored;
    // A second GET could not tell the two versions apart if they have the same ETag.
    if (codeOf(failure) === 'file_overwritten') throw fileChanged();
    if (offset < this.#position || offset > this.#position + SKIP_BYTES || failure) this.close();
    if (!this.#stream) {
      const { body, size, etag } = await streamOf(this.#share, this.#path, { offset });
      this.#stream = { body, chunks: body[Symbol.asyncIterator]() };
      this.#position = offset;
      this.#etag ??= etag;
      const sizeDiffers = size !== undefined && Number.isFinite(this.#size) && offset + size !== this.#size;
      if (etag !== this.#etag || sizeDiffers) throw fileChanged();
    }
    return this.#stream.chunks;
  }

  close(): void {
    this.#stream?.body.destroy();
    this.#stream = undefined;
    this.#held = Buffer.alloc(0);
  }
}
