import { setTimeout as sleep } from 'node:timers/promises';
import { findScan, saveScan } from '../../db/folder-etags/queries.ts';
import type { Runtime } from '../../db/runtime.ts';
import { codeOf, messageOf } from '../../lib/errors.ts';
import type { Job } from '../../lib/jobs/index.ts';
import type { ListerOf } from './listing.ts';
import { type Folder, folderKey, folderText } from './rows.ts';
import { walkTree } from './walk.ts';

const MAX_WATCHED_ROOTS = 20_000;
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

interface Root extends Folder {
  isLarge?: boolean;
  /** The last request; zero for a root that is only to be walked once. */
  usedAt: number;
  nextAt: number;
  /** Every change before this time has been found. */
  currentAt: number;
  walking?: boolean;
  /** The last trouble that was logged, so that it is not logged at every walk. */
  trouble?: string;
}

export interface Scanner {
  /** Says that the share of this folder is in use, which keeps it walked. Cheap enough for every request. */
  watch(folder: Folder): void;
  /** Walks a newly shared folder once, in the background, so that later walks have something to compare with. */
  survey(folder: Folder): void;
  /** Tells of each watched folder that a walk did not find. */
  onMissing(listener: (folder: Folder) => Promise<unknown>): void;
  /** How far the most overdue share in use is behind `store.rescanSeconds`. */
  lagSeconds(): number;
  start(): void;
  stop(): Promise<void>;
}

function idOf(folder: Folder): string {
  return folder.space.user + folderText(folder);
}

/** Decides which trees are walked, and when. Each replica walks for the shares that it serves, unless another just has. */
export function createScanner(
  { settings, db, log, jobs }: Pick<Runtime, 'settings' | 'db' | 'log' | 'jobs'>,
  listerOf: ListerOf,
): Scanner {
  const { clock } = jobs;
  const intervalMs = settings.current.store.rescanSeconds * 1000;
  const periodMs = intervalMs * PERIOD_SHARE;
  const idleMs = Math.max(MIN_IDLE_MS, IDLE_INTERVALS * intervalMs);
  const roots = new Map<string, Root>();
  let walking = 0;
  let owedMs = 0;
  let queues: Job[] = [];
  let onMissing: ((folder: Folder) => Promise<unknown>) | undefined;

  function rootOf(folder: Folder): Root | undefined {
    const id = idOf(folder);
    let root = roots.get(id);
    if (!root && roots.size < MAX_WATCHED_ROOTS) {
      root = { ...folder, usedAt: 0, nextAt: 0, currentAt: clock.now() };
      roots.set(id, root);
      if (roots.size === MAX_WATCHED_ROOTS) log.warn(`${roots.size} shares are in use; no further ones are walked`);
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

  async function walk(root: Root, signal: AbortSignal): Promise<void> {
    const folder = folderKey(root);
    const startedAt = clock.now();
    let scan = await findScan(db.sql, folder, root.space.user);
    // A time far ahead comes from a longer interval in an earlier configuration, or from a wrong clock.
    if (!scan || scan.nextAt <= startedAt || scan.nextAt > startedAt + periodMs) {
      const result = await walkTree(root, {
        db,
        files: listerOf(root.space),
        hasOwnWalk: (below) => (roots.get(idOf(below))?.usedAt ?? 0) > 0,
        signal,
        pace: (busyMs) => pace(busyMs, signal),
      });
      const tookMs = clock.now() - startedAt;
      root.isLarge = tookMs > SMALL_WALK_MS;
      const slow = tookMs > intervalMs;
      scan = {
        folder,
        owner: root.space.user,
        startedAt,
        nextAt: Math.round((slow ? clock.now() : startedAt) + periodMs),
      };
      await saveScan(db.sql, scan);
      const partial = result.skipped > 0 ? 'parts of a shared folder are unreadable, too deep or a loop' : undefined;
      const trouble = slow
        ? 'a shared folder is too large for store.rescanSeconds; changes will arrive later'
        : partial;
      report(root, trouble, { ...result, seconds: tookMs / 1000 });
    }
    root.currentAt = Math.max(root.currentAt, scan.startedAt);
    root.nextAt = scan.nextAt;
  }

  async function tryWalk(root: Root, signal: AbortSignal): Promise<void> {
    walking++;
    root.walking = true;
    root.nextAt = clock.now() + periodMs / 2;
    const cancel = new AbortController();
    const abort = (): void => cancel.abort();
    const deadline = root.isLarge ? undefined : setTimeout(abort, SMALL_WALK_MS);
    signal.addEventListener('abort', abort);
    try {
      await walk(root, cancel.signal);
    } catch (error) {
      if (cancel.signal.aborted) Object.assign(root, { isLarge: true, nextAt: 0 });
      else report(root, 'could not walk a shared folder', { reason: messageOf(error) });
      if (codeOf(error) !== 'root_missing') return;
      // Where there is nothing to walk, the walk is not behind.
      root.currentAt = clock.now();
      await onMissing?.(root);
    } finally {
      clearTimeout(deadline);
      signal.removeEventListener('abort', abort);
      root.walking = false;
      walking--;
    }
  }

  async function dueRoots(isLarge: boolean): Promise<Root[]> {
    const now = clock.now();
    const due: Root[] = [];
    for (const [id, root] of roots) {
      if (root.walking || (root.isLarge ?? false) !== isLarge) continue;
      if (root.nextAt > 0 && now - root.usedAt > idleMs) roots.delete(id);
      else if (root.nextAt <= now) due.push(root);
    }
    return due.sort((a, b) => a.nextAt - b.nextAt);
  }

  return {
    watch(folder) {
      const root = rootOf(folder);
      if (root) root.usedAt = clock.now();
    },
    survey: (folder) => void rootOf(folder),
    onMissing(listener) {
      onMissing = listener;
    },
    lagSeconds() {
      let oldest = clock.now();
      for (const root of roots.values()) oldest = Math.min(oldest, root.currentAt);
      return Math.max(0, clock.now() - oldest - intervalMs) / 1000;
    },
    start() {
      queues = [false, true].map((isLarge) =>
        jobs.queue('the search for changes', {
          pollMs: Math.min(1000, intervalMs / 10),
          concurrency: WALKS_AT_ONCE,
          due: () => dueRoots(isLarge),
          nameOf: (root) => `scan:${folderKey(root)}:${root.space.user}`,
          run: tryWalk,
        }),
      );
    },
    stop: async () => void (await Promise.all(queues.map((queue) => queue.stop()))),
  };
}
