import { randomUUID } from 'node:crypto';
import type { Runtime } from '../db/runtime.ts';
import { insertAttempts, listAttempts, pruneAttempts } from '../db/users/sign-in-attempts.ts';
import { BoundedMap } from '../lib/bounded-map.ts';
import { WINDOW_MS } from './failure-counter.ts';

const TOPIC = 'sign-in-attempts';
const PRUNE_MS = 60_000;
/** Attempts beyond these limits are not shared, but the replica that sees them still counts them. */
const MAX_UNSAVED = 50;
const MAX_ROWS = 10_000;

/**
 * Stores sign-in attempts in the database, so that neither another replica nor a restart gives a guesser more tries.
 */
export class SharedAttempts<Attempt extends { readonly until: number }> {
  readonly #runtime: Runtime;
  readonly #apply: (attempt: Attempt) => void;
  readonly #appliedRows = new BoundedMap<string, true>(4 * MAX_ROWS);
  #unsaved: Attempt[] = [];
  #saving: Promise<void> = Promise.resolve();

  /** `apply` is called once for each attempt that another replica or an earlier run has seen. */
  constructor(runtime: Runtime, apply: (attempt: Attempt) => void) {
    this.#runtime = runtime;
    this.#apply = apply;
  }

  async start(): Promise<void> {
    const { db, jobs, log } = this.#runtime;
    db.events.on(TOPIC, (id) => {
      if (id !== undefined && this.#appliedRows.has(id)) return undefined;
      return this.#load(id).catch((error: unknown) => log.warn({ err: error }, 'cannot read the sign-in attempts'));
    });
    jobs.every('deleting old sign-in attempts', PRUNE_MS, () =>
      pruneAttempts(db.sql, jobs.clock.now(), WINDOW_MS, MAX_ROWS),
    );
    await this.#load();
  }

  /** Attempts that arrive during one write to the database are saved together in the next. Never rejects. */
  add(attempt: Attempt): Promise<void> {
    if (this.#unsaved.length < MAX_UNSAVED && this.#unsaved.push(attempt) === 1) {
      this.#saving = this.#saving.then(() => this.#save());
    }
    return this.#saving;
  }

  async #save(): Promise<void> {
    const { db, jobs, log, masterKey } = this.#runtime;
    const attempts = this.#unsaved.splice(0);
    const soon = jobs.clock.now() + WINDOW_MS;
    // Wrong guesses and successes go into separate rows, because a row is kept until its last attempt expires.
    const batches = [attempts.filter(({ until }) => until <= soon), attempts.filter(({ until }) => until > soon)];
    try {
      await db.transaction(async (tx) => {
        for (const batch of batches.filter(({ length }) => length > 0)) {
          const id = randomUUID();
          const expiresAt = Math.max(...batch.map(({ until }) => until));
          this.#appliedRows.set(id, true);
          await insertAttempts(tx.sql, { id, attempts: masterKey.seal(JSON.stringify(batch)), expiresAt });
          tx.announce(TOPIC, id);
        }
      });
    } catch (error) {
      log.warn({ err: error }, 'cannot save the sign-in attempts');
    }
  }

  async #load(id?: string): Promise<void> {
    const { db, jobs, masterKey } = this.#runtime;
    for (const row of await listAttempts(db.sql, jobs.clock.now(), id)) {
      if (this.#appliedRows.has(row.id)) continue;
      this.#appliedRows.set(row.id, true);
      for (const attempt of JSON.parse(masterKey.open(row.attempts)) as Attempt[]) this.#apply(attempt);
    }
  }
}
