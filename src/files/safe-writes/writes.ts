import { randomUUID } from 'node:crypto';
import { joinPaths, type SafePath, slicePath } from '../../dav/path.ts';
import { fold, holds, overlap } from '../../dav/spelling.ts';
import type { Sql } from '../../db/database.ts';
import type { Runtime } from '../../db/runtime.ts';
import {
  allIntents,
  deleteIntent,
  findIntent,
  insertIntent,
  updateIntent,
  visibleIntents,
} from '../../db/writes/intents.ts';
import type { IntentRow } from '../../db/writes/tables.ts';
import { batched } from '../../lib/batch.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import type { Job } from '../../lib/jobs/index.ts';
import type { Logger } from '../../lib/log.ts';
import { isUnanswered } from '../errors.ts';
import { createFileEvents, type FileEvent, type FileEvents } from '../events.ts';
import type { Location } from '../location.ts';
import { type Space, type Spaces, WHOLE_STORE } from '../space.ts';
import {
  eventOf,
  type Intent,
  intentOf,
  isMoveByCopying,
  type Outcome,
  pausedBy,
  rowOf,
  type ShareRules,
  sharesOf,
} from './intent.ts';
import { Overwrites } from './overwrites.ts';
import { lockName, lockPaths, type Release, tryLock, waitForOtherWrite } from './path-locks.ts';
import { discard, overwritesDirectly, recover } from './recover.ts';

/** Announced with a share's id when a write pauses that share, and when the pause ends. */
export const PAUSE_TOPIC = 'paused';

const SWEEP_INTERVAL_MS = 15_000;
/** The store needs a moment to notice that an upload broke off, and may hold or still create the file until then. */
const SETTLE_MS = 250;
/** How long a request that got no answer may still take effect. */
const WATCH_MS = 120_000;
/** Limits how many intents unauthenticated requests can store. */
const MAX_ANONYMOUS_INTENTS = 50;

/** Stores the write's next step as its intent, replacing the previous one. Throws 503 if that fails. */
export type Declare = (intent: Intent) => Promise<{ readonly affectsShares: boolean }>;

type WritesServices = Pick<Runtime, 'db' | 'log' | 'jobs' | 'workers'> & { readonly spaces: Spaces };

/**
 * What the store's reply shows about a write. After `unknown` the store is checked once, and after `unanswered` for
 * some time.
 */
export type Verdict = 'done' | 'refused' | 'unknown' | 'unanswered';

const NO_SHARES: ShareRules = {
  sharerAt: async () => undefined,
  affectedBy: async () => [],
  beforeWrite: async () => {},
  foundMissing: async () => {},
  conclude: async () => {},
};

/** Whether the request may still reach the store, as through a proxy that buffers. So may an upload that broke off. */
function mayLandLate(error: unknown): boolean {
  return isUnanswered(error) || codeOf(error) === 'body_incomplete' || codeOf(error) === 'wrong_size';
}

export function notRecorded(cause: unknown): never {
  if (cause instanceof SidecarError) throw cause;
  throw new SidecarError(503, 'database_unavailable', 'The change cannot be recorded just now.', { cause });
}

async function limitAnonymous(sql: Sql): Promise<void> {
  const open = (await visibleIntents(sql)).filter((row) => intentOf(row).isAnonymous);
  if (open.length >= MAX_ANONYMOUS_INTENTS) throw tooManyChanges();
}

export function tooManyChanges(): SidecarError {
  return new SidecarError(503, 'busy', 'Too many changes to shared files are under way.', { retryAfterSeconds: 5 });
}

/** What all writes to the store have in common: their locks, their stored intents and their events. */
export class Writes {
  readonly events: FileEvents;
  readonly overwrites: Overwrites;
  readonly log: Logger;
  readonly #services: WritesServices;
  /** Every write asks for these, so concurrent writes share one query. */
  readonly #visibleIntents = batched<void, IntentRow[]>(() => visibleIntents(this.#services.db.sql));
  #shares = NO_SHARES;
  #sweeper: Job | undefined;
  #retry: NodeJS.Timeout | undefined;
  #retryMs = SETTLE_MS;

  constructor(services: WritesServices) {
    this.#services = services;
    this.log = services.log;
    this.overwrites = new Overwrites(services.workers);
    this.events = createFileEvents(services.log);
    this.events.on((event) => this.#followHiddenNames(event));
  }

  protect(shares: ShareRules): void {
    this.#shares = shares;
  }

  /** The owner of any share at or below the location. */
  sharerAt(location: Location): Promise<string | undefined> {
    return this.#shares.sharerAt(location).catch(notRecorded);
  }

  /**
   * Call this before creating something at a free name. It holds any share that still points there, so the share cannot
   * open the new thing.
   */
  foundMissing(location: Location): Promise<void> {
    return this.#shares.foundMissing(location).catch(notRecorded);
  }

  /** Waits for the writes at, above or below a location that are running, and settles those that have failed. */
  async settleAround({ space, path }: Location, among?: (row: IntentRow) => boolean): Promise<void> {
    const touches = (at?: Location): boolean =>
      at !== undefined && fold(at.space) === fold(space) && overlap(path, at.path);
    try {
      for (const row of await this.#visibleIntents()) {
        const intent = intentOf(row);
        if ((!touches(intent) && !touches(intent.from)) || among?.(row) === false) continue;
        await waitForOtherWrite(async () => (await this.#adopt(row.id)) || intent.pauses === 'never');
      }
    } catch (error) {
      notRecorded(error);
    }
  }

  /** Waits until no other write to these paths is running or unsettled, and keeps further ones waiting. */
  async lock(space: Space, paths: readonly SafePath[]): Promise<Release> {
    const names = paths.map((path) => lockName(space, path));
    const release = await lockPaths(this.#services.db, names).catch(notRecorded);
    try {
      for (const path of paths) await this.settleAround({ space: space.id, path });
      return release;
    } catch (error) {
      release();
      throw error;
    }
  }

  /** Runs a write that declares each step before it takes it. If it fails, what it left is finished or undone. */
  async run<Result>(
    work: (declare: Declare) => Promise<Result>,
    verdictOn?: (result: Result) => Verdict,
  ): Promise<Result> {
    const { db, log } = this.#services;
    const id = randomUUID();
    let intent: Intent | undefined;
    let row: IntentRow | undefined;
    let release: Release | undefined;

    const declare: Declare = async (next) => {
      const shares = await this.#shares.affectedBy(next);
      // Only at the first step, since a later one may follow the move of the shares' root.
      if (!intent && shares.length > 0) await this.#shares.beforeWrite(shares);
      if (row || shares.length > 0 || next.staged || next.aside || isMoveByCopying(next)) {
        // The lock tells the sweep that this write is alive, and ends with its process.
        release ??= await tryLock(db, `intent:${id}`);
        if (!release) throw new Error('The database gives no locks.');
        const nextRow = rowOf(id, next, shares);
        await db.transaction(async ({ sql, announce }) => {
          if (next.isAnonymous) await limitAnonymous(sql);
          if (!row) await insertIntent(sql, nextRow);
          else if (!(await updateIntent(sql, nextRow))) throw new Error('Another replica took this write for dead.');
          for (const share of pausedBy(nextRow)) announce(PAUSE_TOPIC, share);
        });
        row = nextRow;
      }
      intent = next;
      return { affectsShares: shares.length > 0 };
    };
    const leave = (error: unknown): void => {
      log.warn({ err: error }, 'a write is left for the sweep to settle');
      this.#sweepSoon();
    };

    try {
      const result = await work((next) => declare(next).catch(notRecorded));
      const verdict = verdictOn?.(result) ?? 'done';
      if (intent && verdict === 'done') await this.#finish(intent, row).catch(leave);
      else if (row && verdict === 'refused') await this.#replaceRow(row, undefined).catch(leave);
      else if (row) await this.#settle(row, verdict === 'unanswered').catch(leave);
      if (verdict === 'unanswered') this.#sweepSoon();
      return result;
    } catch (error) {
      const watchMs = mayLandLate(error) ? WATCH_MS : SETTLE_MS;
      if (row) await this.#settle(row, isUnanswered(error) || row.action === 'stage', undefined, watchMs).catch(leave);
      if (row) this.#sweepSoon();
      throw error;
    } finally {
      release?.();
    }
  }

  /** Leaves a hidden file for the sweep to delete, after the store has failed to delete it. */
  async discardLater(intent: Intent, hidden: SafePath): Promise<void> {
    const { user, space, path, isFolder } = intent;
    const leftover = { action: 'stage', user, space, path, isFolder, staged: hidden } as const;
    await insertIntent(this.#services.db.sql, rowOf(randomUUID(), leftover, []));
    this.#sweepSoon();
  }

  start(): void {
    // Each worker follows up its own failed writes, and one that starts settles those of the worker that it replaces.
    const sweep = (signal: AbortSignal): Promise<void> => this.#sweep(signal);
    this.#sweeper = this.#services.jobs.every('the sweep of unfinished writes', SWEEP_INTERVAL_MS, sweep, {
      inEachWorker: true,
    });
  }

  stop(): void {
    clearTimeout(this.#retry);
  }

  /** When a folder is moved, the uploads running in it fail. This tells the sweep where their hidden files are now. */
  async #followHiddenNames({ action, from, location, isFolder }: FileEvent): Promise<void> {
    if (action !== 'moved' || !from || isFolder === false) return;
    for (const intent of (await allIntents(this.#services.db.sql)).map(intentOf)) {
      const { space, staged } = intent;
      if (intent.action !== 'stage' || !staged || space !== from.space || !holds(from.path, staged)) continue;
      const path = joinPaths(location.path, slicePath(staged, from.path.length));
      await this.discardLater({ ...intent, space: location.space, path }, path);
    }
  }

  async #finish(intent: Intent, row: IntentRow | undefined): Promise<void> {
    // The affected shares are looked up again, since one may have been created meanwhile.
    await this.#shares.conclude(intent, 'done', await this.#shares.affectedBy(intent));
    if (row) await this.#replaceRow(row, undefined);
  }

  /** Updates the intent's row, or deletes it without `next`. Both end the pause of its shares. */
  #replaceRow(row: IntentRow, next: IntentRow | undefined): Promise<void> {
    return this.#services.db.transaction(async ({ sql, announce }) => {
      await (next ? updateIntent(sql, next) : deleteIntent(sql, row.id));
      for (const share of pausedBy(row)) announce(PAUSE_TOPIC, share);
    });
  }

  /** After a request that got no answer, the row stays for a while and the store is looked at again. */
  async #settle(row: IntentRow, unanswered: boolean, cancel?: AbortSignal, watchMs = WATCH_MS): Promise<Outcome> {
    const { spaces, jobs } = this.#services;
    const intent = intentOf(row);
    const { action, staged, aside } = intent;
    const isFirstLook = row.watchUntil === null;
    const watchUntil = row.watchUntil ?? jobs.clock.now() + watchMs;
    const isWatched = unanswered && jobs.clock.now() < watchUntil;

    if (action !== 'stage' && !isMoveByCopying(intent)) await this.settleAround(intent, isMoveByCopying);
    const outcome = await recover(intent, { ...this.#services, isFirstLook, unanswered, cancel });
    if (isFirstLook || outcome !== 'failed') await this.#shares.conclude(intent, outcome, sharesOf(row));
    if (outcome === 'done') return this.#replaceRow(row, undefined).then(() => outcome);

    // If that MOVE still lands and finds no source, some stores delete its destination all the same.
    const keepsStaged = isWatched && overwritesDirectly(intent);
    // The row is updated before `staged` is deleted, because a missing `staged` would look like a successful write.
    const isGivenUp = action !== 'stage' && !keepsStaged && (staged ?? aside) !== undefined;
    const next = isGivenUp
      ? rowOf(row.id, { ...intent, action: 'restore', from: undefined }, [], watchUntil)
      : { ...row, watchUntil };
    if (isFirstLook || next.action !== row.action) await this.#replaceRow(row, next);
    if (staged && !keepsStaged) await discard(spaces.open(intent.space, intent.user).backend, staged, cancel);
    if (!isWatched) await this.#replaceRow(next, undefined);
    return outcome;
  }

  /** Settles an intent whose write has ended. False while it is still running. */
  async #adopt(id: string, cancel?: AbortSignal): Promise<boolean> {
    const { db } = this.#services;
    const release = await tryLock(db, `intent:${id}`);
    if (!release) return false;
    try {
      const row = await findIntent(db.sql, id);
      if (!row) return true;
      const outcome = await this.#settle(row, true, cancel);
      // Listeners know only homes and project folders. What appears elsewhere is found by the walk.
      const isVisible = row.action !== 'stage' && !isMoveByCopying(row) && row.space !== WHOLE_STORE;
      const isNews = isVisible && (outcome !== 'failed' || row.watchUntil === null);
      // A success found at a later check may be the client's retry, which has raised its own event.
      const incomplete = outcome !== 'done' || row.watchUntil !== null;
      if (isNews) await this.events.raise({ ...eventOf(intentOf(row)), incomplete });
      return true;
    } finally {
      release();
    }
  }

  #sweepSoon(afterMs = SETTLE_MS): void {
    clearTimeout(this.#retry);
    this.#retryMs = afterMs;
    this.#retry = setTimeout(() => this.#sweeper?.wake(), afterMs).unref();
  }

  async #sweep(signal: AbortSignal): Promise<void> {
    const { db, log } = this.#services;
    const again = (): void => this.#sweepSoon(Math.min(2 * this.#retryMs, SWEEP_INTERVAL_MS));
    const rows = await allIntents(db.sql).catch((error: unknown) => {
      again();
      throw error;
    });
    // A refill copies a whole file, so it comes after the intents that only rename or delete.
    rows.sort((a, b) => Number(a.action === 'refill') - Number(b.action === 'refill'));
    for (const { id, space, path } of rows) {
      // One name that the store keeps failing on must not hold up the rest.
      await this.#adopt(id, signal).catch((error: unknown) => {
        signal.throwIfAborted();
        log.warn({ err: error, space, path }, 'an unfinished write cannot be settled yet');
      });
    }
    if (rows.length > 0) again();
  }
}
