import { createHash, randomBytes } from 'node:crypto';
import { pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import { findFolders, saveFolders } from '../../db/changes/queries.ts';
import type { FolderRow } from '../../db/changes/tables.ts';
import type { Transaction } from '../../db/database.ts';

export const STAMP_TOPIC = 'folder-stamps';
export const EVERY_FOLDER = '*';
/** An announcement must fit a PostgreSQL notification. */
const MAX_ANNOUNCED_FOLDERS = 200;

export function folderKey(path: SafePath): string {
  return createHash('sha256').update(pathToText(path)).digest('base64url').slice(0, 22);
}

/** The keys of `path` and of each folder above it, nearest first. */
export function keysUpwards(path: SafePath): string[] {
  return Array.from({ length: path.length + 1 }, (_, up) => folderKey(slicePath(path, 0, path.length - up)));
}

export function wholeSeconds(time: number): number {
  return Math.floor(time / 1000) * 1000;
}

export function randomTag(): string {
  return randomBytes(16).toString('hex');
}

export function newRow(owner: string, path: SafePath, modified = Date.now()): FolderRow {
  return {
    folder: folderKey(path),
    owner,
    parent: path.length > 0 ? folderKey(slicePath(path, 0, -1)) : '',
    etag: randomTag(),
    modified: wholeSeconds(modified),
    issuedAt: Date.now(),
    digest: null,
    entries: 0,
  };
}

/** The rows that one transaction reads and changes. All such transactions run in turn. */
export class RowEdit {
  readonly #tx: Transaction;
  readonly #found = new Map<string, FolderRow[]>();
  readonly #edited = new Map<string, FolderRow>();
  readonly #stale = new Set<string>();

  private constructor(tx: Transaction) {
    this.#tx = tx;
  }

  static async open(tx: Transaction): Promise<RowEdit> {
    await tx.lock(STAMP_TOPIC);
    return new RowEdit(tx);
  }

  async load(keys: Iterable<string>): Promise<void> {
    for (const row of await findFolders(this.#tx.sql, 'folder', keys)) {
      this.#found.set(row.folder, [...this.owners(row.folder), row]);
    }
  }

  /** Each owner's row as it was loaded, without this transaction's changes. */
  owners(key = ''): readonly FolderRow[] {
    return this.#found.get(key) ?? [];
  }

  found(key: string, owner: string): FolderRow | undefined {
    return this.owners(key).find((row) => row.owner === owner);
  }

  set(row: FolderRow, changes: Partial<FolderRow> = {}): FolderRow {
    const id = row.folder + row.owner;
    const edited = { ...(this.#edited.get(id) ?? row), ...changes };
    this.#edited.set(id, edited);
    return edited;
  }

  /** Gives each of these folders that has a row a new stamp, for every owner. */
  move(keys: readonly string[]): void {
    const now = Date.now();
    for (const key of keys) {
      for (const row of this.owners(key)) {
        this.set(row, { etag: randomTag(), modified: Math.max(wholeSeconds(now), row.modified + 1000), issuedAt: now });
        this.#stale.add(key);
      }
    }
  }

  removed(keys: readonly string[]): void {
    for (const key of keys) this.#stale.add(key);
  }

  async save(): Promise<void> {
    await saveFolders(this.#tx.sql, [...this.#edited.values()]);
    if (this.#stale.size === 0) return;
    this.#tx.announce(
      STAMP_TOPIC,
      this.#stale.size > MAX_ANNOUNCED_FOLDERS ? EVERY_FOLDER : [...this.#stale].join(' '),
    );
  }
}
