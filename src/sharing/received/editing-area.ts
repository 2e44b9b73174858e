import { createHash } from 'node:crypto';
import { lstat, mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { SafePath } from '../../dav/path.ts';
import { localFileSystem } from '../../embedded/file-system.ts';
import type { Content, FileSystem, WriteOptions, Written } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import { Spool } from '../../lib/spool.ts';

const DIRECTORY = 'editing';
const MAX_BYTES = 8 * 1024 ** 3;
const MAX_ENTRIES = 200;
const KEEP_MS = 24 * 3600_000;
/** How long a share stays hidden after an editor has moved it away or deleted it, if nothing takes its place. */
const SET_ASIDE_MS = 30_000;

const namesIn = (directory: string, recursive = false): Promise<string[]> =>
  readdir(directory, { recursive }).catch(() => []);
const statOf = (path: string): Promise<{ size: number; ctimeMs: number } | undefined> =>
  lstat(path).catch(() => undefined);

/** One user's temporary files. They are kept in `dataDir`, so every worker sees them and no peer does. */
export class EditingArea {
  readonly files: FileSystem;
  readonly #dataDir: string;
  readonly #temporary: string;
  readonly #setAside: string;

  constructor(dataDir: string, owner: string) {
    const directory = join(dataDir, DIRECTORY, createHash('sha256').update(owner).digest('hex'));
    this.#dataDir = dataDir;
    this.#temporary = join(directory, 'temporary');
    this.#setAside = join(directory, 'set-aside');
    this.files = localFileSystem(this.#temporary);
  }

  /** Throws if there are too many files, and returns the bytes that are still free. Call it before adding anything. */
  async makeRoom(): Promise<number> {
    await mkdir(this.#temporary, { recursive: true, mode: 0o700 });
    const names = await namesIn(this.#temporary, true);
    if (names.length >= MAX_ENTRIES)
      throw new SidecarError(
        507,
        'too_many_temporary',
        `There are ${MAX_ENTRIES} temporary files here, which is the limit.`,
      );
    const entries = await Promise.all(names.map((name) => statOf(join(this.#temporary, name))));
    return entries.reduce((left, entry) => left - (entry?.size ?? 0), MAX_BYTES);
  }

  async write(path: SafePath, { body, size }: Content, options?: WriteOptions): Promise<Written> {
    // The spool enforces the limit on a body of any length, and keeps room on the disk for the database.
    const spool = await Spool.open(this.#dataDir, { maxBytes: Math.max(await this.makeRoom(), 0) });
    try {
      for await (const chunk of body.iterator({ destroyOnReturn: false })) await spool.write(chunk);
      return await this.files.write(path, { body: spool.stream(), size }, options);
    } finally {
      await spool.close();
    }
  }

  /** Whether an editor has just written a temporary file whose name starts with `prefix`. */
  async hasFresh(prefix: string): Promise<boolean> {
    const names = (await namesIn(this.#temporary)).filter((name) => name.startsWith(prefix));
    return (await Promise.all(names.map((name) => isFresh(join(this.#temporary, name))))).includes(true);
  }

  async setAside(shareId: string): Promise<void> {
    await mkdir(this.#setAside, { recursive: true, mode: 0o700 });
    await writeFile(join(this.#setAside, shareId), '');
  }

  isSetAside(shareId: string): Promise<boolean> {
    return isFresh(join(this.#setAside, shareId));
  }

  bringBack(shareId: string): Promise<void> {
    return rm(join(this.#setAside, shareId), { force: true });
  }
}

async function isFresh(path: string, maxAgeMs = SET_ASIDE_MS): Promise<boolean> {
  return ((await statOf(path))?.ctimeMs ?? 0) > Date.now() - maxAgeMs;
}

/** Deletes the temporary files that editors have left for a day. */
export async function sweepEditingAreas(dataDir: string): Promise<void> {
  for (const owner of await namesIn(join(dataDir, DIRECTORY))) {
    for (const part of ['temporary', 'set-aside']) {
      const directory = join(dataDir, DIRECTORY, owner, part);
      for (const name of await namesIn(directory))
        if (!(await isFresh(join(directory, name), KEEP_MS)))
          await rm(join(directory, name), { recursive: true, force: true });
    }
  }
}
