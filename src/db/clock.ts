import type { SteadyClock } from '../lib/jobs/clock.ts';
import type { Jobs } from '../lib/jobs/index.ts';
import type { Sql } from './database.ts';

const CHECK_MS = 10_000;
/** While the system's clock is right, the stored time matters only if it is set back between two runs. */
const SAVE_MS = 60_000;

/** Moves `clock` up to the latest time that an earlier run or another replica has stored. */
export async function loadClock(sql: Sql, clock: SteadyClock): Promise<void> {
  const row = await sql.selectFrom('installation').select('value').where('name', '=', 'clock').executeTakeFirst();
  if (row) clock.advanceTo(Number(row.value));
}

/** Keeps the clock of due times in the database, so that it does not step back with a restart either. */
export function shareClock(sql: Sql, jobs: Jobs): void {
  const { clock } = jobs;
  let savedAt = Number.NEGATIVE_INFINITY;
  const save = async (): Promise<void> => {
    if (clock.aheadMs === 0 && performance.now() - savedAt < SAVE_MS) return;
    savedAt = performance.now();
    await loadClock(sql, clock);
    const value = String(clock.now());
    await sql
      .insertInto('installation')
      .values({ name: 'clock', value })
      .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
      .execute();
  };
  jobs.every('saving the clock', CHECK_MS, save);
}
