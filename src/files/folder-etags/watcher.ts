import { isSafeSegment, ROOT } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Job } from '../../lib/jobs/index.ts';
import { findMismatch } from '../directory-check.ts';
import { type Spaces, WHOLE_STORE } from '../space.ts';
import { type Finding, recordedDigest, recordFindings } from './findings.ts';
import { FolderWatches } from './folder-watches.ts';
import { type ListerOf, readListing } from './listing.ts';
import { type Folder, folderKey } from './rows.ts';
import { WatchedTree } from './watched-tree.ts';

const POLL_MS = 250;
const TREES_AT_ONCE = 4;
/** A share with many changed folders records what it has found after this time, and lets other shares go first. */
const ROUND_MS = 500;
const RECHECK_DIRECTORY_MS = 60_000;

export interface WatcherServices extends Pick<Runtime, 'settings' | 'db' | 'log' | 'jobs'> {
  readonly spaces: Spaces;
  readonly listerOf: ListerOf;
  isHidden(name: string): boolean;
}

/** Turns file events into listings of the folders that changed. The store's listing alone decides what an ETag covers. */
export class Watcher {
  /** Why no file events are used at all. */
  problem: string | undefined;
  overflows = 0;
  readonly #services: WatcherServices;
  readonly #onGone: (folder: Folder) => void;
  readonly #watches = new FolderWatches(() => this.#overflowed());
  readonly #trees = new Map<WatchedTree, string>();
  #isChecked = false;
  #jobs: Job[] = [];

  constructor(services: WatcherServices, onGone: (folder: Folder) => void) {
    this.#services = services;
    this.#onGone = onGone;
  }

  get folders(): number {
    return this.#watches.count;
  }

  canWatch({ space }: Folder): boolean {
    return space.onDisk !== undefined && this.problem === undefined;
  }

  /** A tree that watches nothing until it is walked. */
  open(root: Folder): WatchedTree | undefined {
    const { settings, listerOf, isHidden } = this.#services;
    if (!root.space.onDisk || !this.canWatch(root)) return undefined;
    const tree = new WatchedTree(root, {
      spaceFolder: root.space.onDisk.folder,
      files: listerOf(root.space),
      watches: this.#watches,
      maxDelayMs: settings.current.store.rescanSeconds * 500,
      isHidden: (name) => !isSafeSegment(name) || isHidden(name),
      onGone: this.#onGone,
    });
    this.#trees.set(tree, `changes:${folderKey(root)}:${root.space.user}`);
    return tree;
  }

  start(): void {
    const { jobs, spaces } = this.#services;
    if (!spaces.directory) return;
    this.#jobs = [
      jobs.every('the check of the watched folder', RECHECK_DIRECTORY_MS, () => this.#checkDirectory()),
      jobs.queue('the listing of changed folders', {
        pollMs: POLL_MS,
        concurrency: TREES_AT_ONCE,
        due: async () => this.#dueTrees(),
        nameOf: ([, name]) => name,
        run: ([tree], signal) => this.#listChanged(tree, signal),
      }),
    ];
  }

  async stop(): Promise<void> {
    await Promise.all(this.#jobs.map((job) => job.stop()));
    this.#closeAll();
  }

  /** Repeated until it passes, since the store may be down, or the folder not yet mounted where the store looks. */
  async #checkDirectory(): Promise<void> {
    const { settings, spaces, log } = this.#services;
    const { url, actAs, username = 'ocm', readOnly } = settings.current.store;
    if (this.#isChecked || !spaces.directory) return;
    const directory = spaces.directory.path;
    let { problem } = spaces.directory;
    // Without a service account there is no login to try it with. Each share is still compared as it is walked.
    if (problem === undefined && url !== undefined && actAs === 'service') {
      try {
        problem = await findMismatch(spaces.open(WHOLE_STORE, username).backend, ROOT, directory, !readOnly);
      } catch (error) {
        return log.debug(
          { directory, reason: messageOf(error) },
          'could not compare the watched folder with the store',
        );
      }
    }
    const level = url === undefined ? 'warn' : 'error';
    if (problem === undefined) log.info({ directory }, 'watching for changes on the disk');
    else if (problem !== this.problem)
      log[level]({ directory, reason: problem }, 'cannot watch the disk; shares are walked instead');
    this.problem = problem;
    this.#isChecked = problem === undefined;
    if (problem !== undefined) this.#closeAll();
  }

  #overflowed(): void {
    this.overflows++;
    const fix = 'If this happens often, raise fs.inotify.max_queued_events.';
    this.#services.log.warn({ fix }, 'file events may have overflowed; every share in use is walked again');
    this.#closeAll();
  }

  #closeAll(): void {
    for (const tree of this.#trees.keys()) tree.close();
  }

  #dueTrees(): [WatchedTree, string][] {
    const now = performance.now();
    const due: [dueAt: number, [WatchedTree, string]][] = [];
    for (const [tree, name] of this.#trees) {
      if (tree.isClosed) this.#trees.delete(tree);
      if (tree.pending.size === 0) continue;
      let dueAt = Number.POSITIVE_INFINITY;
      for (const time of tree.pending.values()) dueAt = Math.min(dueAt, time);
      if (dueAt <= now) due.push([dueAt, [tree, name]]);
    }
    return due.sort(([a], [b]) => a - b).map(([, item]) => item);
  }

  async #listChanged(tree: WatchedTree, signal: AbortSignal): Promise<void> {
    const { db, log } = this.#services;
    const startedAt = performance.now();
    const findings: Finding[] = [];
    for (const [watched, dueAt] of tree.pending) {
      const now = performance.now();
      if (signal.aborted || now - startedAt > ROUND_MS) break;
      if (dueAt > now) continue;
      const { folder } = watched;
      try {
        const before = await recordedDigest(db, folder);
        const listing = await readListing(tree.files, folder, signal);
        tree.discover(folder, listing.subfolders);
        if (listing.digest !== before) findings.push({ ...listing, before, modified: Date.now() });
      } catch (error) {
        if (await tree.dropIfGone(watched)) continue;
        tree.retry(folder);
        log.debug({ err: error, user: folder.space.user }, 'could not list a changed folder');
      }
    }
    if (findings.length === 0) return;
    // No further event will come for these, so whatever was not recorded must be listed again.
    let unrecorded: readonly Finding[] = findings;
    try {
      unrecorded = await recordFindings(db, findings);
    } finally {
      for (const { folder } of unrecorded) tree.retry(folder);
    }
  }
}
