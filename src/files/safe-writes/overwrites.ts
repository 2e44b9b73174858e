import { setTimeout as sleep } from 'node:timers/promises';
import type { SafePath } from '../../dav/path.ts';
import { holds } from '../../dav/spelling.ts';
import type { Release, Workers } from '../../lib/workers/index.ts';
import { unavailable } from '../errors.ts';
import type { Download, Entry, FileSystem } from '../file-system.ts';
import type { Location } from '../location.ts';

const MAX_REMEMBERED = 256;
const MAX_WAIT_MS = 10_000;

interface Overwrite extends Location {
  readonly ended: Promise<void>;
  /** The count of ended overwrites, this one included. */
  endedAt?: number;
}

/**
 * The moments in which any worker is replacing something. A store may then have no file at that name, or send the
 * old one's length with the new one's bytes, so a read that falls into one is made again.
 */
export class Overwrites {
  /** How many have ended. */
  count = 0;
  readonly #running = new Set<Overwrite>();
  readonly #recent: Overwrite[] = [];
  readonly #beginInOthers: (location: Location) => Promise<Release>;

  constructor(workers: Workers) {
    this.#beginInOthers = workers.holdInOthers('overwrites', (location: Location) => this.#note(location));
  }

  /** Notes that the file is being overwritten. The caller calls the returned function when the overwrite is over. */
  async begin({ space, path }: Location): Promise<Release> {
    const endInOthers = await this.#beginInOthers({ space, path });
    const end = this.#note({ space, path });
    return () => {
      end();
      endInOthers();
    };
  }

  #note({ space, path }: Location): Release {
    let end = (): void => {};
    const overwrite: Overwrite = { space, path, ended: new Promise((resolve) => (end = resolve)) };
    this.#running.add(overwrite);
    return () => {
      this.#running.delete(overwrite);
      overwrite.endedAt = ++this.count;
      if (this.#recent.push(overwrite) > MAX_REMEMBERED) this.#recent.shift();
      end();
    };
  }

  async during<Result>(location: Location, work: () => Promise<Result>): Promise<Result> {
    const end = await this.begin(location);
    try {
      return await work();
    } finally {
      end();
    }
  }

  /** The end of an overwrite of this path that has been running at any time since `count` was `since`. */
  disturbing(space: string, path: SafePath, since: number): Promise<void> | undefined {
    if (this.count === since && this.#running.size === 0) return undefined;
    const candidates = [...this.#running, ...this.#recent.filter(({ endedAt = 0 }) => endedAt > since)];
    return candidates.find((each) => each.space === space && holds(each.path, path))?.ended;
  }
}

/** `stat` and `read` that never show a file half-way through being replaced. */
export function undisturbedReads(
  backend: FileSystem,
  space: string,
  overwrites: Overwrites,
): Pick<FileSystem, 'stat' | 'read'> {
  function undisturbed<Result>(
    path: SafePath,
    ask: () => Promise<Result>,
    /** Drops a result that fell into an overwrite, or gives false if it is good even so. */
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
        const ended = overwrites.disturbing(space, path, since);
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
