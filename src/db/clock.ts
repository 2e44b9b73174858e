import type { SteadyClock } from '../lib/jobs/clock.ts';
import type { Sql } from './database.ts';
import { readValue, writeValue } from './installation.ts';
import type { Runtime } from './runtime.ts';

const CHECK_MS = 10_000;
/** How often the time is saved while the system's clock is right. It is then only needed after a restart. */
const SAVE_MS = 60_000;

/** Moves `clock` up to the latest time that an earlier run or another replica has stored. */
export async function loadClock(sql: Sql, clock: SteadyClock): Promise<void> {
  clock.advanceTo(Number((await readValue(sql, 'clock')) ?? 0));
}

/** Keeps the clock of due times in the database, so that it does not step back with a restart either. */
export function clockKeeper({ db, jobs }: Runtime): { start(): void; stop(): Promise<void> } {
  const { clock } = jobs;
  let savedAt = Number.NEGATIVE_INFINITY;

  async function saveIfDue(): Promise<void> {
    if (clock.aheadMs === 0 && performance.now() - savedAt < SAVE_MS) return;
    savedAt = performance.now();
    await loadClock(db.sql, clock);
    await writeValue(db.sql, 'clock', String(clock.now()));
  }

  return {
    start: () => void jobs.every('saving the clock', CHECK_MS, saveIfDue, { inEachWorker: true }),
    stop: saveIfDue,
  };
}
