import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { SafePath } from '../../dav/path.ts';
import { messageOf } from '../../lib/errors.ts';
import { agreesWithDisk } from '../directory-check.ts';
import { identify } from '../disk.ts';
import type { Entry } from '../file-system.ts';
import type { FolderWatches } from './folder-watches.ts';
import type { Lister } from './listing.ts';
import { type Folder, memberOf } from './rows.ts';
import { MAX_WALK_DEPTH } from './walk.ts';

/** The events of one save come together, and should cost one listing. */
const SETTLE_MS = 100;
/** A folder that changes all the time is being listed for at most a tenth of the time. */
const PAUSE_PER_LISTING = 10;
const FIRST_RETRY_MS = 500;
/** rclone shows a change on its disk only after five minutes. A name that is not listed by then never will be. */
const MAX_STORE_DELAY_MS = 600_000;
const MAX_CHECKED_NAMES = 8;

export interface WatchedFolder {
  readonly folder: Folder;
  readonly parent?: WatchedFolder;
  readonly subfolders: Map<string, WatchedFolder>;
  identity?: string;
  unwatch?: () => void;
  /** The latest members to have had an event, which the store has yet to list as they are on the disk. */
  names: string[];
  /** This time and the next are on the clock of `performance.now()`. */
  lastEventAt: number;
  pausedUntil: number;
}

export interface TreeOptions {
  /** The folder of the root's space on the disk. */
  readonly spaceFolder: string;
  readonly files: Lister;
  readonly watches: FolderWatches;
  readonly maxDelayMs: number;
  isHidden(name: string): boolean;
  /** Hears of a folder that has been deleted, renamed or replaced. */
  onGone(folder: Folder): void;
}

/** The watches on all folders of one share. They are set as the folders are listed through `files`. */
export class WatchedTree {
  /** Lists as the store does. It starts to watch each folder first, so that no change can fall between the two. */
  readonly files: Lister;
  /** The folders that must be listed again, and when. */
  readonly pending = new Map<WatchedFolder, number>();
  isClosed = false;
  /** Why it has closed itself, if it is not worth watching again at once. */
  problem: string | undefined;
  readonly #options: TreeOptions;
  readonly #top: WatchedFolder;

  constructor(root: Folder, options: TreeOptions) {
    this.#options = options;
    this.#top = { folder: root, subfolders: new Map(), names: [], lastEventAt: 0, pausedUntil: 0 };
    this.files = { stat: options.files.stat, list: (path, listOptions) => this.#list(path, listOptions) };
  }

  /** A watch stays with its folder, and raises no event when a folder further up is renamed. */
  async isInPlace(): Promise<boolean> {
    return !this.isClosed && (await identify(this.#onDisk(this.#top))) === this.#top.identity;
  }

  /** Whether the folder has been watched without an event since `time`. */
  isQuietSince({ path }: Folder, time: number): boolean {
    const watched = this.#find(path);
    return watched !== undefined && watched.lastEventAt < time && !this.pending.has(watched);
  }

  /** Has a folder listed again, after a delay that doubles as its last event gets older. */
  retry({ path }: Folder): void {
    const watched = this.#find(path);
    if (!watched) return;
    const now = performance.now();
    const delayMs = Math.min(Math.max(FIRST_RETRY_MS, now - watched.lastEventAt), this.#options.maxDelayMs);
    if ((this.pending.get(watched) ?? now) <= now) this.pending.set(watched, now + delayMs);
  }

  /** Drops a folder that is no longer on the disk, and says whether it did. */
  async dropIfGone(watched: WatchedFolder): Promise<boolean> {
    if ((await stat(this.#onDisk(watched)).catch(() => undefined))?.isDirectory()) return false;
    if (watched === this.#top) this.close();
    else this.#remove(watched);
    this.#options.onGone(watched.folder);
    return true;
  }

  /** Has the subfolders listed that no walk has entered. */
  discover({ path }: Folder, subfolders: readonly Entry[]): void {
    const parent = this.#find(path);
    if (!parent || path.length - this.#top.folder.path.length >= MAX_WALK_DEPTH || this.#isLoop(parent)) return;
    for (const { name } of subfolders) {
      if (!parent.subfolders.has(name)) this.#changed(this.#addBelow(parent, name));
    }
  }

  close(problem?: string): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.problem = problem;
    this.#unwatchAll(this.#top);
  }

  async *#list(path: SafePath, options: Parameters<Lister['list']>[1]): AsyncGenerator<Entry[]> {
    const parent = path.length > this.#top.folder.path.length ? this.#find(path.slice(0, -1)) : undefined;
    const watched = this.#find(path) ?? (parent && this.#addBelow(parent, path.at(-1) ?? ''));
    if (!watched) return yield* this.#options.files.list(path, options);

    const startedAt = performance.now();
    const failure = await this.#watch(watched).then(() => undefined, messageOf);
    const wasPending = this.pending.delete(watched);
    const expected = new Map<string, Entry | undefined>(watched.names.map((name) => [name, undefined]));
    const unlisted = new Set(watched.subfolders.keys());
    let newest: Entry | undefined;
    let skip = 1;
    try {
      for await (const batch of this.#options.files.list(path, options)) {
        for (const entry of batch.slice(skip)) {
          if (expected.has(entry.name)) expected.set(entry.name, entry);
          if (entry.isFolder) unlisted.delete(entry.name);
          else if ((entry.modified ?? 0) >= (newest?.modified ?? 0)) newest = entry;
        }
        if (batch.length > 0) skip = 0;
        yield batch;
      }
    } catch (error) {
      if (wasPending) this.retry(watched.folder);
      throw error;
    }
    watched.pausedUntil = startedAt + PAUSE_PER_LISTING * (performance.now() - startedAt);
    for (const name of unlisted) this.#removeBelow(watched, name);
    // A failure counts only now, since a folder that the store cannot list either needs no watch.
    if (failure === undefined) await this.#compare(watched, expected, newest, startedAt);
    else if (!(wasPending && (await this.dropIfGone(watched)))) this.close(failure);
  }

  /** A store that caches listings shows a change late. One that is not behind this folder at all shows other files. */
  async #compare(
    watched: WatchedFolder,
    expected: ReadonlyMap<string, Entry | undefined>,
    newest: Entry | undefined,
    startedAt: number,
  ): Promise<void> {
    const fileOf = (name: string): string => join(this.#onDisk(watched), name);
    const late: string[] = [];
    for (const [name, entry] of expected) if (!(await agreesWithDisk(fileOf(name), entry))) late.push(name);
    const differs = newest && !(await agreesWithDisk(fileOf(newest.name), newest));
    // After a further event, the folder is due to be listed anyway.
    if (this.pending.has(watched)) return;
    const mayCatchUp = watched.lastEventAt > 0 && startedAt - watched.lastEventAt < MAX_STORE_DELAY_MS;
    watched.names = mayCatchUp ? late : [];
    if (mayCatchUp && (differs || late.length > 0)) this.retry(watched.folder);
    else if (differs) this.close(`the store lists a file that is missing or different in ${this.#onDisk(watched)}`);
  }

  async #watch(watched: WatchedFolder): Promise<void> {
    const folder = this.#onDisk(watched);
    const identity = await identify(folder);
    if (!identity) throw new Error(`${folder} is missing, out of reach or not on a local file system`);
    if (identity === watched.identity || this.#find(watched.folder.path) !== watched) return;
    if (watched.identity) this.#options.onGone(watched.folder);
    this.#unwatchAll(watched);
    watched.unwatch = this.#options.watches.add(folder, (name) => this.#heard(watched, name));
    watched.identity = identity;
  }

  #heard(watched: WatchedFolder, name: string): void {
    if (this.#options.isHidden(name)) return;
    if (!watched.names.includes(name)) watched.names = [...watched.names.slice(1 - MAX_CHECKED_NAMES), name];
    this.#changed(watched);
    // It may be another folder now, or a link that leads elsewhere.
    const subfolder = watched.subfolders.get(name);
    if (subfolder) this.#changed(subfolder);
  }

  #changed(watched: WatchedFolder): void {
    watched.lastEventAt = performance.now();
    const dueAt = Math.max(watched.lastEventAt + SETTLE_MS, watched.pausedUntil);
    this.pending.set(watched, Math.min(dueAt, this.pending.get(watched) ?? dueAt));
  }

  #isLoop({ identity, parent }: WatchedFolder): boolean {
    for (let above = parent; above; above = above.parent) if (above.identity === identity) return true;
    return false;
  }

  #find(path: readonly string[]): WatchedFolder | undefined {
    let watched = this.isClosed ? undefined : this.#top;
    for (const name of path.slice(this.#top.folder.path.length)) watched = watched?.subfolders.get(name);
    return watched;
  }

  #addBelow(parent: WatchedFolder, name: string): WatchedFolder {
    const folder = memberOf(parent.folder, name);
    const watched = { folder, parent, subfolders: new Map(), names: [], lastEventAt: 0, pausedUntil: 0 };
    parent.subfolders.set(name, watched);
    return watched;
  }

  #removeBelow(parent: WatchedFolder, name: string): void {
    const watched = parent.subfolders.get(name);
    if (!watched) return;
    this.#remove(watched);
    this.#options.onGone(watched.folder);
  }

  #remove(watched: WatchedFolder): void {
    this.#unwatchAll(watched);
    if (this.#find(watched.folder.path) === watched)
      watched.parent?.subfolders.delete(watched.folder.path.at(-1) ?? '');
  }

  #unwatchAll(watched: WatchedFolder): void {
    for (const subfolder of watched.subfolders.values()) this.#unwatchAll(subfolder);
    watched.subfolders.clear();
    watched.unwatch?.();
    watched.identity = undefined;
    this.pending.delete(watched);
  }

  #onDisk({ folder }: WatchedFolder): string {
    return join(this.#options.spaceFolder, ...folder.path);
  }
}
