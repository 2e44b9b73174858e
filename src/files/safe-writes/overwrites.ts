import { setTimeout as sleep } from 'node:timers/promises';
import type { SafePath } from '../../dav/path.ts';
import { holds } from '../../dav/spelling.ts';
import type { Release, Workers } from '../../lib/workers/index.ts';
import { unavailable } from '../errors.ts';
import type { Download, Entry, FileSystem } from '../file-system.ts';
import type { Location } from '../location.ts';

const MAX_REMEMBERED = 256;
const MAX_WAIT_MS = 10_000;

/** An upload that is being written in place keeps its file's time this recent, unless it stalls. */
const JUST_CHANGED_MS = 30_000;

interface Target extends Location {
  /** The store may refuse this write or hold it back, so it disturbs only the reading of a file that has just changed. */
  readonly isUncertain?: boolean;
  /** The old file is then written again in place to keep its mode, which changes it under whoever still has it open. */
  readonly reusesOld?: boolean;
}

interface Overwrite extends Target {
  readonly ended: Promise<void>;
  /** The value of `Overwrites.count` just after it ended. */
  endedAt?: number;
}

function disturbs(overwrite: Overwrite, path: SafePath, modified = 0): boolean {
  if (!holds(overwrite.path, path)) return false;
  return !overwrite.isUncertain || (overwrite.path.length === path.length && Date.now() - modified < JUST_CHANGED_MS);
}

/**
 * Tracks the overwrites that any worker is carrying out. During one, a store may have no file at that name, or send
 * the old file's length with the new one's bytes, so a read that overlaps it is repeated.
 */
export class Overwrites {
  /** How many overwrites have ended. */
  count = 0;
  readonly #running = new Set<Overwrite>();
  readonly #recent: Overwrite[] = [];
  readonly #reuseListeners = new Set<(location: Location) => void>();
  readonly #beginInOthers: (target: Target) => Promise<Release>;

  constructor(workers: Workers) {
    this.#beginInOthers = workers.holdInOthers('overwrites', (target: Target) => this.#note(target));
  }

  /** Notes that the file is being overwritten. The caller calls the returned function when the overwrite is over. */
  async begin({ space, path, isUncertain, reusesOld }: Target): Promise<Release> {
    const target = { space, path, isUncertain, reusesOld };
    const endInOthers = await this.#beginInOthers(target);
    const end = this.#note(target);
    return () => {
      end();
      endInOthers();
    };
  }

  #note(target: Target): Release {
    let end = (): void => {};
    const overwrite: Overwrite = { ...target, ended: new Promise((resolve) => (end = resolve)) };
    this.#running.add(overwrite);
    if (target.reusesOld) for (const listener of this.#reuseListeners) listener(target);
    return () => {
      this.#running.delete(overwrite);
      overwrite.endedAt = ++this.count;
      if (this.#recent.push(overwrite) > MAX_REMEMBERED) this.#recent.shift();
      end();
    };
  }

  async during<Result>(target: Target, work: () => Promise<Result>): Promise<Result> {
    const end = await this.begin(target);
    try {
      return await work();
    } finally {
      end();
    }
  }

  /**
   * Finds an overwrite of this path that has been running at any time since `count` was `since`, and returns a promise
   * of its end. `modified` is the file's time as the store has just given it.
   */
  disturbing(space: string, path: SafePath, since: number, modified?: number): Promise<void> | undefined {
    if (this.count === since && this.#running.size === 0) return undefined;
    return this.#since(since).find((each) => each.space === space && disturbs(each, path, modified))?.ended;
  }

  /** Calls `listener` for each overwrite with `reusesOld`, from when `count` was `since` until it is released. */
  onReuse(since: number, listener: (location: Location) => void): Release {
    for (const each of this.#since(since)) if (each.reusesOld) listener(each);
    this.#reuseListeners.add(listener);
    return () => void this.#reuseListeners.delete(listener);
  }

  #since(count: number): Overwrite[] {
    if (this.count === count) return [...this.#running];
    return [...this.#running, ...this.#recent.filter(({ endedAt = 0 }) => endedAt > count)];
  }
}

/** `stat` and `read` that never show a file half-way through being replaced. */
export function undisturbedReads(
  backend: FileSystem,
  space: string,
  overwrites: Overwrites,
): Pick<FileSystem, 'stat' | 'read'> {
  function undisturbed<Result extends Entry | Download | undefined>(
    path: SafePath,
    ask: () => Promise<Result>,
    /** Discards a result that overlapped an overwrite. Returns false if the result can be used even so. */
    drop: (result: Result) => boolean,
    deadline?: number,
  ): Promise<Result> {
    const since = overwrites.count;
    async function again(ended: Promise<void>): Promise<Result> {
      const until = deadline ?? performance.now() + MAX_WAIT_MS;
      await Promise.race([ended, sleep(Math.max(0, until - performance.now()), undefined, { ref: false })]);
      if (performance.now() >= until - 1) throw unavailable('the file is being overwritten');
      return undisturbed(path, ask, drop, until);
    }
    return ask().then(
      (result) => {
        const ended = overwrites.disturbing(space, path, since, result?.modified);
        return ended && drop(result) ? again(ended) : result;
      },
      (error: unknown) => {
        const ended = overwrites.disturbing(space, path, since);
        return ended ? again(ended) : Promise.reject(error);
      },
    );
  }

  return {
    stat: (path, options) => undisturbed(path, () => backend.stat(path, options), isMissing),
    read: (path, options) => undisturbed(path, () => backend.read(path, options), discard),
  };
}

function isMissing(entry: Entry | undefined): boolean {
  return entry === undefined;
}

function discard({ body }: Download): true {
  body.discard();
  return true;
}
