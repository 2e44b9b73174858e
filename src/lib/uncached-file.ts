import { constants, type FileHandle, open } from 'node:fs/promises';

/** One block is filled while the one before it is written. */
const BLOCK_BYTES = 1024 * 1024;
const WASM_PAGE_BYTES = 64 * 1024;
const MAX_SPARE_BLOCKS = 16;

// Node has this global, but its types come only with those for browsers.
declare const WebAssembly: { Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

const spareBlocks: Buffer[] = [];

/** A direct write needs memory that starts at a page boundary, which in Node only WebAssembly's is sure to do. */
function takeBlock(): Buffer {
  const pages = BLOCK_BYTES / WASM_PAGE_BYTES;
  return spareBlocks.pop() ?? Buffer.from(new WebAssembly.Memory({ initial: pages, maximum: pages }).buffer);
}

/**
 * A large file that is appended to and seldom read. Whole blocks go straight to the disk where the system allows it
 * (O_DIRECT), since filling the page cache with them costs several times the CPU time and evicts what is in use.
 */
export class UncachedFile {
  readonly #file: FileHandle;
  readonly #direct: FileHandle | undefined;
  #blocks: [filling: Buffer, other: Buffer] = [takeBlock(), takeBlock()];
  /** How much of the file has been written or is being written, and how long it is with what waits in the block. */
  #written: number;
  #length: number;
  #writing: Promise<void> = Promise.resolve();

  private constructor(file: FileHandle, direct: FileHandle | undefined, length: number) {
    this.#file = file;
    this.#direct = direct;
    this.#written = this.#length = length;
  }

  /** Creates the file, or cuts it back to `length`. */
  static async open(path: string, length: number): Promise<UncachedFile> {
    const { O_WRONLY, O_CREAT, O_DIRECT = 0 } = constants;
    const file = await open(path, O_WRONLY | O_CREAT, 0o600);
    const direct = await open(path, O_WRONLY | O_DIRECT).catch(() => undefined);
    try {
      await file.truncate(length);
      return new UncachedFile(file, direct, length);
    } catch (error) {
      await Promise.all([file.close(), direct?.close()]);
      throw error;
    }
  }

  /** Copies the chunk, so the caller may reuse it. A failed write is thrown by a later call. */
  async append(chunk: Buffer): Promise<void> {
    for (let at = 0; at < chunk.length; ) {
      const copied = chunk.copy(this.#blocks[0], this.#length % BLOCK_BYTES, at);
      at += copied;
      this.#length += copied;
      if (this.#length % BLOCK_BYTES === 0) await this.#startWrite();
    }
  }

  /** Resolves once all that has been appended is on the disk. */
  async sync(): Promise<void> {
    await this.#startWrite();
    await this.#writing;
    await this.#file.datasync();
  }

  /** Drops what has not been written yet. The file must not be used afterwards. */
  async close(): Promise<void> {
    await this.#writing.catch(() => {});
    if (spareBlocks.length < MAX_SPARE_BLOCKS) spareBlocks.push(...this.#blocks);
    await Promise.all([this.#file.close(), this.#direct?.close()]);
  }

  async #startWrite(): Promise<void> {
    await this.#writing;
    const [block, other] = this.#blocks;
    const [position, length] = [this.#written, this.#length - this.#written];
    [this.#blocks, this.#written] = [[other, block], this.#length];
    const file = (length === BLOCK_BYTES && this.#direct) || this.#file;
    this.#writing = file.write(block, position % BLOCK_BYTES, length, position).then(({ bytesWritten }) => {
      if (bytesWritten !== length) throw new Error('The disk is full.');
    });
    this.#writing.catch(() => {});
  }
}
