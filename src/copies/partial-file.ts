import { createHash } from 'node:crypto';
import { mkdir, open, readdir, readFile, rm, stat, statfs, writeFile } from 'node:fs/promises';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { UncachedFile } from '../lib/uncached-file.ts';

const DIRECTORY = 'partial';
/** This much disk space is left free, since the disk may also hold the database. */
const RESERVE_BYTES = 1024 ** 3;
const KEEP_MS = 7 * 24 * 3600_000;
const READ_BYTES = 256 * 1024;

/** The bytes that this process's running downloads have yet to write, which the disk's free space does not show. */
let promisedBytes = 0;

interface Note {
  /** The version of the sender's file, from `versionOf`. */
  readonly version: string;
  /** The bytes were synced to disk, so they can be trusted even after a power cut. */
  readonly synced: boolean;
}

/**
 * The start of a large download, kept in `dataDir` so that the download can resume with a range request. WebDAV cannot
 * append, so the whole file is still uploaded to the store. Without disk space, the copy works but cannot resume.
 */
export class PartialFile {
  readonly #directory: string;
  readonly #path: string;
  #file: UncachedFile | undefined;
  #version = '';
  #promised = 0;

  constructor(dataDir: string, jobId: string, path: string) {
    this.#directory = join(dataDir, DIRECTORY, jobId);
    this.#path = join(this.#directory, createHash('sha256').update(path).digest('hex'));
  }

  /** Returns what an earlier attempt has left. Unsynced bytes count only if the machine has not rebooted since. */
  async find(): Promise<{ version: string; bytes: number } | undefined> {
    try {
      const { version, synced } = JSON.parse(await readFile(`${this.#path}.json`, 'utf8')) as Note;
      const { size, mtimeMs } = await stat(this.#path);
      const isSound = synced || mtimeMs > Date.now() - uptime() * 1000;
      return isSound && size > 0 ? { version, bytes: size } : undefined;
    } catch {
      return undefined;
    }
  }

  /**
   * Yields the whole file: the first `offset` bytes from the disk, and then `rest`, which is also appended to the disk.
   */
  async *joined(version: string, offset: number, size: number, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    if (offset > 0) {
      const start = await open(this.#path);
      yield* start.createReadStream({ end: offset - 1, highWaterMark: READ_BYTES });
    }
    await this.#open(version, offset, size).catch(() => this.discard());
    for await (const chunk of rest) {
      await this.#file?.append(chunk).catch(() => this.discard());
      yield chunk;
    }
  }

  /** Keeps what has arrived for the next try. */
  async keep(): Promise<void> {
    try {
      await this.#file?.sync();
      if (this.#file) await this.#note(true);
      await this.#close();
    } catch {
      await this.discard();
    }
  }

  async discard(): Promise<void> {
    await this.#close().catch(() => {});
    for (const path of [`${this.#path}.json`, this.#path]) await rm(path, { force: true }).catch(() => {});
  }

  async #open(version: string, offset: number, size: number): Promise<void> {
    await mkdir(this.#directory, { recursive: true, mode: 0o700 });
    const { bavail, bsize } = await statfs(this.#directory);
    if (bavail * bsize - promisedBytes - (size - offset) < RESERVE_BYTES) return;
    this.#promised = size - offset;
    promisedBytes += this.#promised;
    this.#file = await UncachedFile.open(this.#path, offset);
    this.#version = version;
    await this.#note(false);
  }

  #note(synced: boolean): Promise<void> {
    return writeFile(`${this.#path}.json`, JSON.stringify({ version: this.#version, synced } satisfies Note));
  }

  async #close(): Promise<void> {
    const file = this.#file;
    promisedBytes -= this.#promised;
    [this.#file, this.#promised] = [undefined, 0];
    await file?.close();
  }
}

/** Deletes the partial files of jobs that will not go on, and those that have not grown for a week. */
export async function sweepPartialFiles(dataDir: string, goesOn: (jobId: string) => Promise<boolean>): Promise<void> {
  for (const jobId of await readdir(join(dataDir, DIRECTORY)).catch(() => [])) {
    const directory = join(dataDir, DIRECTORY, jobId);
    if (!(await goesOn(jobId))) await rm(directory, { recursive: true, force: true });
    for (const name of await readdir(directory).catch(() => [])) {
      const modified = (await stat(join(directory, name)).catch(() => undefined))?.mtimeMs ?? Date.now();
      if (modified < Date.now() - KEEP_MS) await rm(join(directory, name), { force: true });
    }
  }
}
