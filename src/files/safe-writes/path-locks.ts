import { setTimeout as sleep } from 'node:timers/promises';
import { joinPaths, pathToText, type SafePath } from '../../dav/path.ts';
import { fold } from '../../dav/spelling.ts';
import type { Database } from '../../db/database.ts';
import { unavailable } from '../errors.ts';
import type { Space } from '../space.ts';

const POLL_MS = 10;
const DEADLINE_MS = 60_000;

export type Release = () => void;

/** Repeats `attempt` until it returns true. Throws 503 after a minute. */
export async function waitForOtherWrite(attempt: () => Promise<boolean>): Promise<void> {
  const deadline = performance.now() + DEADLINE_MS;
  while (!(await attempt())) {
    if (performance.now() > deadline) throw unavailable('another write to this path does not end');
    await sleep(POLL_MS);
  }
}

/** Takes a named lock. Returns undefined if it is already held, here or on another replica. */
export function tryLock(db: Database, name: string): Promise<Release | undefined> {
  return new Promise((resolve, reject) => {
    const hold = (): Promise<void> => new Promise((release) => resolve(release));
    db.exclusively(name, hold).then(() => resolve(undefined), reject);
  });
}

export function lockName(space: Space, path: SafePath): string {
  return `write:${fold(pathToText(joinPaths(space.root, path)))}`;
}

/** Keeps every other write to these paths waiting, on any replica. */
export async function lockPaths(db: Database, names: readonly string[]): Promise<Release> {
  const held: Release[] = [];
  const release = (): void => {
    for (const one of held) one();
  };
  try {
    // Locks are always taken in sorted order, so that two writes cannot deadlock.
    for (const name of [...new Set(names)].sort()) {
      await waitForOtherWrite(async () => {
        const lock = await tryLock(db, name);
        return lock !== undefined && held.push(lock) > 0;
      });
    }
    return release;
  } catch (error) {
    release();
    throw error;
  }
}
