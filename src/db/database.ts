import { join } from 'node:path';
import type { Kysely } from 'kysely';
import type { Config } from '../config/schema.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { Logger } from '../lib/log.ts';
import { ALONE, type Workers } from '../lib/workers/index.ts';
import type { Engine } from './engine.ts';
import { type Announcement, Events } from './events.ts';
import { type GroupCommit, groupCommit } from './group-commit.ts';
import type { FileLock } from './sqlite-lock.ts';
import type { Tables } from './tables.ts';

/** What a query runs on: the database, or a transaction in it. */
export type Sql = Kysely<Tables>;

export interface Transaction {
  readonly sql: Sql;
  /** Tells `events` listeners on every replica once this has committed. The transaction waits for all workers to hear. */
  announce(topic: string, key: string): void;
  /** Makes transactions that lock the same name run one after another. */
  lock(name: string): Promise<void>;
}

export class Database {
  readonly kind: Engine['kind'];
  readonly sql: Sql;
  readonly events: Events;
  /** For the code that works on the database as a whole: migrations and copies. */
  readonly engine: Engine;
  readonly groupCommit: GroupCommit<Transaction> = groupCommit((work) =>
    this.transaction(work, { withoutBlocking: true }),
  );
  readonly #claimed = new Set<string>();
  readonly #tellWorkers: (announcements: Announcement[]) => Promise<unknown>;
  #closing: Promise<void> | undefined;

  constructor(engine: Engine, events: Events, workers: Workers) {
    this.engine = engine;
    this.kind = engine.kind;
    this.sql = engine.sql;
    this.events = events;
    this.#tellWorkers = workers.inOthers('announcements', async (announcements: Announcement[]) => {
      await Promise.allSettled(announcements.flatMap((announcement) => events.deliver(announcement)));
    });
    workers.onMissed(() => Promise.allSettled(events.deliverReset()));
  }

  /** `work` must use only the transaction's `sql` and not wait for the network: on SQLite it blocks all other queries. */
  async transaction<Result>(
    work: (transaction: Transaction) => Promise<Result>,
    { withoutBlocking = false } = {},
  ): Promise<Result> {
    const transact =
      (withoutBlocking && this.engine.transactWithoutBlocking) || ((run) => this.sql.transaction().execute(run));
    const announcements: Announcement[] = [];
    let committing = false;
    try {
      return await transact(async (sql) => {
        const result = await work({
          sql,
          announce: (topic, key) => announcements.push([topic, key]),
          lock: (name) => this.engine.lock(sql, name),
        });
        if (announcements.length > 0) await this.engine.announce(sql, announcements);
        committing = true;
        return result;
      });
    } catch (error) {
      if (committing) this.engine.doubtCommit?.();
      throw error;
    } finally {
      // Announce even if the commit failed: it may have taken effect, and only its answer been lost.
      if (committing && announcements.length > 0) {
        const told = this.#tellWorkers(announcements);
        for (const announcement of announcements) this.events.deliver(announcement);
        await told;
      }
    }
  }

  /** Runs `work` unless `name` is being worked on, by any replica or worker. Returns whether it ran. */
  async exclusively(name: string, work: (signal: AbortSignal) => Promise<unknown>): Promise<boolean> {
    if (this.#claimed.has(name)) return false;
    this.#claimed.add(name);
    try {
      const claim = await this.engine.claim(name);
      if (!claim) return false;
      try {
        await work(claim.signal);
      } finally {
        await claim.release();
      }
      return true;
    } finally {
      this.#claimed.delete(name);
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.engine.close();
    return this.#closing;
  }
}

/** A `postgres://` URL, or the path of a SQLite file. */
export function databaseLocation(config: Config): string {
  return config.database ?? join(config.dataDir, 'ocm-sidecar.db');
}

export function isPostgresUrl(location: string): boolean {
  return /^postgres(ql)?:\/\//.test(location);
}

function cannotOpen(location: string, error: unknown): SidecarError {
  if (error instanceof SidecarError) return error;
  const postgres = isPostgresUrl(location);
  const name = postgres ? 'the PostgreSQL database' : location;
  return new SidecarError(503, 'database_unavailable', `Cannot open ${name}: ${messageOf(error)}`, {
    hint: postgres ? 'Check `database`, and that the server runs.' : 'Check `dataDir` and its permissions.',
  });
}

/** Keeps other sidecars away from a SQLite file on behalf of this one's workers. Undefined for PostgreSQL. */
export async function lockDatabase(location: string): Promise<FileLock | undefined> {
  try {
    return isPostgresUrl(location) ? undefined : (await import('./sqlite-lock.ts')).lockForSidecar(location);
  } catch (error) {
    throw cannotOpen(location, error);
  }
}

/** Connects without migrating. A `readonly` SQLite file may be in use by a running sidecar. */
export async function connectDatabase(
  location: string,
  log: Logger,
  { readonly = false, workers = ALONE } = {},
): Promise<Database> {
  const events = new Events();
  try {
    const engine = isPostgresUrl(location)
      ? await (await import('./postgres.ts')).openPostgres(location, events, log)
      : (await import('./sqlite.ts')).openSqlite(location, readonly, workers);
    return new Database(engine, events, workers);
  } catch (error) {
    throw cannotOpen(location, error);
  }
}
