import { setTimeout as sleep } from 'node:timers/promises';
import { findScan, saveScan } from '../../db/folder-etags/queries.ts';
import { codeOf, messageOf } from '../../lib/errors.ts';
import type { Job } from '../../lib/jobs/index.ts';
import { type Folder, folderKey, folderText } from './rows.ts';
import { type WalkResult, walkTree } from './walk.ts';
import type { WatchedTree } from './watched-tree.ts';
import { Watcher, type WatcherServices } from './watcher.ts';

const MAX_ROOTS = 20_000;
/** Small and large trees each have this many walks at once, so that a small share never waits behind a large one. */
const WALKS_AT_ONCE = 2;
/** A walk that takes longer starts again among the large trees. */
const SMALL_WALK_MS = 5000;
/** A share is idle once it has had no request for this many intervals, and at least `MIN_IDLE_MS`. */
const IDLE_INTERVALS = 10;
export const MIN_IDLE_MS = 60_000;
/** Walks start more often than the interval, so that one which takes a while still ends within it. */
const PERIOD_SHARE = 0.7;
const SHORTEST_PAUSE_MS = 100;
/** A share with no change for this long lets others go first, for this part of the interval. */
const UNCHANGED_MS = 3600_000;
const UNCHANGED_WAIT_SHARE = 0.15;
/** A watched share gets a slow walk after this many intervals, in case a change has raised no event. */
const SLOW_WALK_INTERVALS = 10;
/** All slow walks together average one request in this time. */
const SLOW_REQUEST_MS = 1000;

interface Root extends Folder {
  /** Its `folderKey`, which every poll of the queue needs. */
  readonly key: string;
  isLarge?: boolean;
  /** The last request; zero for a root that is only to be walked once. */
  usedAt: number;
  nextAt: number;
  /** Every change before this time has been found. */
  currentAt: number;
  /** When anything in it last changed, as far as is known. */
  changedAt?: number;
  walking?: boolean;
  /** The last trouble that was logged, so that it is not logged at every walk. */
  trouble?: string;
  tree?: WatchedTree;
  /** Set once a walk has put a watch on every folder: when the last walk began, on `clock` and on `performance`. */
  watched?: { readonly at: number; readonly eventTime: number };
  /** Why it is walked although the disk is watched, and when to try watching it again. */
  unwatched?: { readonly reason: string; readonly until: number };
}

export interface WatchStatus {
  /** Undefined if no folder is configured. */
  readonly directory?: string;
  /** Why no file events are used at all. */
  readonly problem?: string;
  readonly folders: number;
  readonly watchedShares: number;
  /** The shares in use that are walked at every interval. */
  readonly walkedShares: number;
  /** Why one of those is not watched. */
  readonly reason?: string;
  readonly overflows: number;
}

export interface Scanner {
  /** Says that the share of this folder is in use, which keeps it watched or walked. Cheap enough for every request. */
  watch(folder: Folder): void;
  /** Walks a newly shared folder once, in the background, so that later walks have something to compare with. */
  survey(folder: Folder): void;
  /** Tells of each folder in a share that has been found missing, or replaced on the disk. */
  onMissing(listener: (folder: Folder) => Promise<unknown>): void;
  /** How far the most overdue share in use is behind `store.rescanSeconds`. */
  lagSeconds(): number | Promise<number>;
  watchStatus(): WatchStatus | Promise<WatchStatus>;
  start(): void;
  stop(): Promise<void>;
}

function idOf(folder: Folder): string {
  return folder.space.user + folderText(folder);
}

/** Decides which trees are walked, and when. Each replica walks for the shares that it serves, unless another just has. */
export function createScanner(services: WatcherServices): Scanner {
  const { settings, db, log, jobs, listerOf, spaces } = services;
  const { clock } = jobs;
  const intervalMs = settings.current.store.rescanSeconds * 1000;
  const pollMs = Math.min(1000, intervalMs / 10);
  // A walk can start only when the queue is polled. Taking off half a poll makes that the nearest one, and not the next.
  const periodMs = intervalMs * PERIOD_SHARE - pollMs / 2;
  const idleMs = Math.max(MIN_IDLE_MS, IDLE_INTERVALS * intervalMs);
  const slowWalkMs = SLOW_WALK_INTERVALS * intervalMs;
  const roots = new Map<string, Root>();
  let walking = 0;
  let owedMs = 0;
  let nextSlowWalkAt = 0;
  /** The watched share whose turn it is for the slow walk. */
  let slowRoot: Root | undefined;
  let queues: Job[] = [];
  let onMissing: ((folder: Folder) => Promise<unknown>) | undefined;
  const watcher = new Watcher(services, (folder) => {
    onMissing?.(folder).catch((err: unknown) => log.debug({ err }, 'could not check the shares of a missing folder'));
  });

  function rootOf(folder: Folder): Root | undefined {
    const id = idOf(folder);
    let root = roots.get(id);
    if (!root && roots.size < MAX_ROOTS) {
      root = { ...folder, key: folderKey(folder), usedAt: 0, nextAt: 0, currentAt: clock.now() };
      roots.set(id, root);
      if (roots.size === MAX_ROOTS) log.warn(`${roots.size} shares are in use; no further ones are walked`);
      queues[0]?.wake();
    }
    return root;
  }

  function report(root: Root, trouble: string | undefined, facts: object): void {
    const fields = { user: root.space.user, path: folderText(root), ...facts };
    if (trouble && trouble !== root.trouble) log.warn(fields, trouble);
    else log.debug(fields, trouble ?? 'walked a shared folder');
    root.trouble = trouble;
  }

  /** All walks together keep the store busy for at most half of the time. */
  async function pace(busyMs: number, signal: AbortSignal): Promise<void> {
    owedMs += busyMs * (2 * walking - 1);
    if (owedMs < SHORTEST_PAUSE_MS) return;
    const pauseMs = Math.min(owedMs, intervalMs);
    owedMs = 0;
    await sleep(pauseMs, undefined, { signal });
  }

  function unwatch(root: Root, reason?: string, forMs = slowWalkMs): void {
    root.tree?.close();
    root.tree = undefined;
    root.watched = undefined;
    if (reason === undefined) return;
    const fields = { user: root.space.user, path: folderText(root), reason };
    if (reason !== root.unwatched?.reason) log.warn(fields, 'cannot watch a shared folder; it is walked instead');
    root.unwatched = { reason, until: clock.now() + forMs };
  }

  /** Marks a share as watched after a complete walk, unless that walk found a change which the watches had missed. */
  function watchAfter(root: Root, { changed, overtaken, folders }: WalkResult, walked: Root['watched']): void {
    const { tree, watched } = root;
    if (!tree || tree.isClosed) return;
    for (const folder of overtaken) tree.retry(folder);
    if (watched) nextSlowWalkAt = clock.now() + (folders + 1) * SLOW_REQUEST_MS;
    if (watched && changed.some((folder) => tree.isQuietSince(folder, watched.eventTime)))
      unwatch(root, 'the walk found a change that had raised no file event', Number.POSITIVE_INFINITY);
    else Object.assign(root, { watched: walked, unwatched: undefined });
  }

  async function walk(root: Root, signal: AbortSignal): Promise<void> {
    const [startedAt, eventTime] = [clock.now(), performance.now()];
    const { changed, overtaken, changedAt, ...counts } = await walkTree(root, {
      db,
      files: root.tree?.files ?? listerOf(root.space),
      // A watched share needs its own watches on a share inside it, since that one may go idle.
      hasOwnWalk: (below) => !root.tree && (roots.get(idOf(below))?.usedAt ?? 0) > 0,
      signal,
      pace: (busyMs) => pace(busyMs, signal),
    });
    watchAfter(root, { changed, overtaken, ...counts }, { at: startedAt, eventTime });
    const tookMs = clock.now() - startedAt;
    const slow = tookMs > intervalMs;
    const nextAt = Math.round((slow ? clock.now() : startedAt) + periodMs);
    await saveScan(db.sql, { folder: root.key, owner: root.space.user, startedAt, nextAt });
    Object.assign(root, { isLarge: tookMs > SMALL_WALK_MS, currentAt: startedAt, nextAt, changedAt });
    const partial = counts.skipped > 0 ? 'parts of a shared folder are unreadable, too deep or a loop' : undefined;
    const tooLarge = 'a shared folder is too large for store.rescanSeconds; changes will arrive later';
    report(root, slow && !root.watched ? tooLarge : partial, { ...counts, seconds: tookMs / 1000 });
  }

  /** Walks a share, unless file events or another replica's walk keep it current. */
  async function refresh(root: Root, signal: AbortSignal): Promise<void> {
    const now = clock.now();
    if (root.tree?.isClosed) unwatch(root, root.tree.problem);
    else if (root.watched && !(await root.tree?.isInPlace())) unwatch(root);
    if (root.watched && root !== slowRoot) return void Object.assign(root, { currentAt: now, nextAt: now + periodMs });
    if ((root.unwatched?.until ?? 0) <= now) root.tree ??= watcher.open(root);
    const scan = root.tree ? undefined : await findScan(db.sql, root.key, root.space.user);
    // A time far ahead comes from a longer interval in an earlier configuration, or from a wrong clock.
    if (!scan || scan.nextAt <= now || scan.nextAt > now + periodMs) return walk(root, signal);
    Object.assign(root, { currentAt: Math.max(root.currentAt, scan.startedAt), nextAt: scan.nextAt });
  }

  async function tryRefresh(root: Root, signal: AbortSignal): Promise<void> {
    walking++;
    root.walking = true;
    root.nextAt = clock.now() + periodMs / 2;
    const cancel = new AbortController();
    const abort = (): void => cancel.abort();
    const deadline = root.isLarge ? undefined : setTimeout(abort, SMALL_WALK_MS);
    signal.addEventListener('abort', abort);
    try {
      await refresh(root, cancel.signal);
    } catch (error) {
      // The failed walk may not have recorded all that it found, so the share needs another before it counts as watched.
      root.watched = undefined;
      if (cancel.signal.aborted) Object.assign(root, { isLarge: true, nextAt: 0 });
      else report(root, 'could not walk a shared folder', { reason: messageOf(error) });
      if (codeOf(error) !== 'root_missing') return;
      // A missing folder has no changes to find, so it must not show as lag.
      root.currentAt = clock.now();
      await onMissing?.(root);
    } finally {
      clearTimeout(deadline);
      signal.removeEventListener('abort', abort);
      if (root === slowRoot) slowRoot = undefined;
      root.walking = false;
      walking--;
    }
  }

  /** Picks the watched share that has gone longest without a walk. */
  function pickSlowRoot(now: number): Root | undefined {
    let oldest: Root | undefined;
    for (const root of roots.values()) {
      if (root.watched && root.watched.at < (oldest?.watched?.at ?? now - slowWalkMs)) oldest = root;
    }
    return oldest;
  }

  async function dueRoots(isLarge: boolean): Promise<Root[]> {
    const now = clock.now();
    const due: Root[] = [];
    if (now >= nextSlowWalkAt) slowRoot ??= pickSlowRoot(now);
    for (const [id, root] of roots) {
      if (root.walking || (root.isLarge ?? false) !== isLarge) continue;
      if (root.nextAt > 0 && now - root.usedAt > idleMs) {
        unwatch(root);
        roots.delete(id);
        if (root === slowRoot) slowRoot = undefined;
      } else if (root.nextAt <= now || root.tree?.isClosed || root === slowRoot) due.push(root);
    }
    const turnOf = ({ nextAt, changedAt = now }: Root): number =>
      nextAt + (now - changedAt > UNCHANGED_MS ? intervalMs * UNCHANGED_WAIT_SHARE : 0);
    return due.sort((a, b) => turnOf(a) - turnOf(b));
  }

  return {
    watch(folder) {
      const root = rootOf(folder);
      if (root) root.usedAt = clock.now();
    },
    survey(folder) {
      const root = rootOf(folder);
      // A new share counts as in use. It is due at once, since existing watches may be on a folder that has moved.
      if (root && watcher.canWatch(root)) Object.assign(root, { usedAt: clock.now(), nextAt: 0 });
    },
    onMissing(listener) {
      onMissing = listener;
    },
    lagSeconds() {
      let oldest = clock.now();
      for (const root of roots.values()) if (!root.watched) oldest = Math.min(oldest, root.currentAt);
      return Math.max(0, clock.now() - oldest - intervalMs) / 1000;
    },
    watchStatus() {
      const all = [...roots.values()];
      const watchedShares = all.filter((root) => root.watched && !root.tree?.isClosed).length;
      const { problem, folders, overflows } = watcher;
      const reason = all.find((root) => root.unwatched)?.unwatched?.reason;
      const directory = spaces.directory?.path;
      return {
        directory,
        problem,
        folders,
        overflows,
        reason,
        watchedShares,
        walkedShares: all.length - watchedShares,
      };
    },
    start() {
      watcher.start();
      queues = [false, true].map((isLarge) =>
        jobs.queue('the search for changes', {
          pollMs,
          concurrency: WALKS_AT_ONCE,
          due: () => dueRoots(isLarge),
          nameOf: (root) => `scan:${root.key}:${root.space.user}`,
          run: tryRefresh,
        }),
      );
    },
    async stop() {
      await Promise.all(queues.map((queue) => queue.stop()));
      await watcher.stop();
    },
  };
}
