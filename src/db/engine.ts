import type { Kysely } from 'kysely';
import { SidecarError } from '../lib/errors.ts';
import type { Announcement } from './events.ts';
import type { Tables } from './tables.ts';

export function databaseUnavailable(message: string, detail: string, cause?: unknown): SidecarError {
  return new SidecarError(503, 'database_unavailable', message, { detail, cause, retryAfterSeconds: 5 });
}

/** A claim on named work. Its signal aborts if the claim is lost. */
export interface Claim {
  readonly signal: AbortSignal;
  release(): Promise<void>;
}

/** All that differs between SQLite and PostgreSQL. */
export interface Engine {
  readonly kind: 'sqlite' | 'postgres';
  readonly sql: Kysely<Tables>;
  /** For a database whose commit blocks the thread: a transaction that is as durable, but waits for the disk in another. */
  transactWithoutBlocking?<Result>(work: (sql: Kysely<Tables>) => Promise<Result>): Promise<Result>;
  tableNames(sql: Kysely<Tables>): Promise<string[]>;
  /** Waits until no other transaction holds `name`, and holds it until this one ends. */
  lock(transaction: Kysely<Tables>, name: string): Promise<void>;
  /** Lets the transaction's statements take as long as they need. For migrations and copies. */
  liftDeadline(transaction: Kysely<Tables>): Promise<void>;
  /** Throws if the database is about to run out of room, as far as that can be told from here. */
  checkRoom(): Promise<void>;
  /** Sends the announcements to the other replicas when, and only if, the transaction commits. */
  announce(transaction: Kysely<Tables>, announcements: readonly Announcement[]): Promise<void>;
  /** Called when a commit got no answer. It may still take effect, and this replica must then hear its announcements. */
  doubtCommit?(): void;
  /** Undefined if another replica or worker has the claim. */
  claim(name: string): Promise<Claim | undefined>;
  /** Whether no other sidecar uses the database. If so, none can start until this one closes. */
  takeOver(): Promise<boolean>;
  /** Runs `work` on one unchanging view of the database, without holding up writers in other processes. */
  snapshot<Result>(work: (transaction: Kysely<Tables>) => Promise<Result>): Promise<Result>;
  /** Reads a table row by row, in bounded memory. */
  rows(transaction: Kysely<Tables>, table: keyof Tables): AsyncIterable<object>;
  close(): Promise<void>;
}
