import { hash, randomUUID } from 'node:crypto';
import { joinPaths, pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import type { Transaction } from '../../db/database.ts';
import { findFolders, saveFolders } from '../../db/folder-etags/queries.ts';
import type { FolderRow } from '../../db/folder-etags/tables.ts';
import type { Space } from '../space.ts';

/** A folder as one user's credentials see it. */
export interface Folder {
  readonly space: Space;
  readonly path: SafePath;
}

export const ETAG_TOPIC = 'folder-stamps';
export const EVERY_FOLDER = '*';
/** An announcement must fit a PostgreSQL notification. */
const MAX_ANNOUNCED_FOLDERS = 200;

export function memberOf({ space, path }: Folder, name: string): Folder {
  return { space, path: joinPaths(path, pathFromText(name)) };
}

export function parentOf({ space, path }: Folder): Folder {
  return { space, path: slicePath(path, 0, -1) };
}

/** A folder's path in the store, in one form for all spellings that the store treats as the same. */
export function folderText({ space, path }: Folder): string {
  return space.fold(pathToText(joinPaths(space.root, path)));
}

export function folderKey(folder: Folder): string {
  return hash('sha256', folderText(folder), 'base64url').slice(0, 22);
}

/** The keys of a folder and of each one above it in its space, nearest first. */
export function keysUpwards({ space, path }: Folder): string[] {
  return Array.from({ length: path.length + 1 }, (_, up) =>
    folderKey({ space, path: slicePath(path, 0, path.length - up) }),
  );
}

export function wholeSeconds(time: number): number {
  return Math.floor(time / 1000) * 1000;
}

export function randomTag(): string {
  return randomUUID().replaceAll('-', '');
}

export function placeOf(folder: Folder): Pick<FolderRow, 'folder' | 'parent' | 'name'> {
  const name = folder.path.at(-1) ?? null;
  return { folder: folderKey(folder), parent: name === null ? '' : folderKey(parentOf(folder)), name };
}

export function newRow(folder: Folder, modified = Date.now()): FolderRow {
  return {
    ...placeOf(folder),
    owner: folder.space.user,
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
    await tx.lock(ETAG_TOPIC);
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

  /** Gives each of these folders that has a row a new ETag, for every owner. */
  renew(keys: readonly string[]): void {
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
    this.#tx.announce(ETAG_TOPIC, this.#stale.size > MAX_ANNOUNCED_FOLDERS ? EVERY_FOLDER : [...this.#stale].join(' '));
  }
}
