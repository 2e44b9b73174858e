import { setTimeout as sleep } from 'node:timers/promises';
import { pathToText, type SafePath } from '../../dav/path.ts';
import { findScan, saveScan } from '../../db/changes/queries.ts';
import type { Runtime } from '../../db/runtime.ts';
import { codeOf, messageOf } from '../../lib/errors.ts';
import type { Job } from '../../lib/jobs/index.ts';
import type { Lister } from './listing.ts';
import { folderKey } from './rows.ts';
import type { Changes } from './types.ts';
import { walkTree } from './walk.ts';

export const MAX_WATCHED_ROOTS = 20_000;
export const MAX_PARALLEL_WALKS = 4;
/** A share is idle once it has had no request for this many intervals, and at least `MIN_IDLE_MS`. */
export const IDLE_INTERVALS = 10;
export const MIN_IDLE_MS = 60_000;
/** Walks start more often than the interval, so that one which takes a while still ends within it. */
const PERIOD_SHARE = 0.7;
const SHORTEST_PAUSE_MS = 100;

interface Root {
  readonly user: string;
  readonly path: SafePath;
  /** The last request; zero for a root that is only to be walked once. */
  usedAt: number;
  nextAt: number;
  /** Every change before this time has been found. */
  currentAt: number;
  walking?: boolean;
  /** The last trouble that was logged, so that it is not logged at every walk. */
  trouble?: string;
}

type Scanner = Pick<Changes, 'watch' | 'survey' | 'lagSeconds' | 'start' | 'stop'>;

/** Decides which trees are walked, and when. Each replica walks for the shares that it serves, unless another just has. */
export function createScanner(
  { settings, db, log, jobs }: Pick<Runtime, 'settings' | 'db' | 'log' | 'jobs'>,
  store: Lister,
): Scanner {
  const { clock } = jobs;
  const intervalMs = settings.current.store.rescanSeconds * 1000;
  const periodMs = intervalMs * PERIOD_SHARE;
  const idleMs = Math.max(MIN_IDLE_MS, IDLE_INTERVALS * intervalMs);
  const roots = new Map<string, Root>();
  let walking = 0;
  let owedMs = 0;
  let loop: Job | undefined;

  function rootOf(user: string, path: SafePath): Root | undefined {
    const id = `${user}${pathToText(path)}`;
    let root = roots.get(id);
    if (!root && roots.size < MAX_WATCHED_ROOTS) {
      root = { user, path, usedAt: 0, nextAt: 0, currentAt: clock.now() };
      roots.set(id, root);
      if (roots.size === MAX_WATCHED_ROOTS) log.warn(`${roots.size} shares are in use; no further ones are walked`);
      loop?.wake();
    }
    return root;
  }

  function report(root: Root, trouble: string | undefined, facts: object): void {
    const fields = { user: root.user, path: pathToText(root.path), ...facts };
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
    const folder = folderKey(root.path);
    const startedAt = clock.now();
    let scan = await findScan(db.sql, folder, root.user);
    // A time far ahead comes from a longer interval in an earlier configuration, or from a wrong clock.
    if (!scan || scan.nextAt <= startedAt || scan.nextAt > startedAt + periodMs) {
      const result = await walkTree(root.user, root.path, {
        db,
        store,
        signal,
        pace: (busyMs) => pace(busyMs, signal),
      });
      const tookMs = clock.now() - startedAt;
      const slow = tookMs > intervalMs;
      scan = { folder, owner: root.user, startedAt, nextAt: Math.round((slow ? clock.now() : startedAt) + periodMs) };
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
    try {
      await walk(root, signal);
    } catch (error) {
      // Where there is nothing to walk, the walk is not behind.
      if (codeOf(error) === 'root_missing') root.currentAt = clock.now();
      if (!signal.aborted) report(root, 'could not walk a shared folder', { reason: messageOf(error) });
    }
    root.walking = false;
    walking--;
  }

  async function dueRoots(): Promise<Root[]> {
    const now = clock.now();
    const due: Root[] = [];
    for (const [id, root] of roots) {
      if (root.walking) continue;
      if (root.nextAt > 0 && now - root.usedAt > idleMs) roots.delete(id);
      else if (root.nextAt <= now) due.push(root);
    }
    return due.sort((a, b) => a.nextAt - b.nextAt);
  }

  return {
    watch(user, path) {
      const root = rootOf(user, path);
      if (root) root.usedAt = clock.now();
    },
    survey: (user, path) => void rootOf(user, path),
    lagSeconds() {
      let oldest = clock.now();
      for (const root of roots.values()) oldest = Math.min(oldest, root.currentAt);
      return Math.max(0, clock.now() - oldest - intervalMs) / 1000;
    },
    start() {
      loop = jobs.queue('the search for changes', {
        pollMs: Math.min(1000, intervalMs / 10),
        concurrency: MAX_PARALLEL_WALKS,
        due: dueRoots,
        nameOf: (root) => `scan:${folderKey(root.path)}:${root.user}`,
        run: tryWalk,
      });
    },
    stop: async () => loop?.stop(),
  };
}
