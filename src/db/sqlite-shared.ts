import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type QueryResult,
  SqliteDialect,
  type SqliteDialectConfig,
  SqliteDriver,
} from 'kysely';
import { codeOf } from '../lib/errors.ts';
import { databaseUnavailable } from './engine.ts';

/** Longer than it takes to kill a worker that has frozen in a transaction. */
const MAX_WAIT_MS = 30_000;
const MAX_PAUSE_MS = 10;

function isBusy(error: unknown): boolean {
  return error instanceof Error && (codeOf(error.cause ?? error)?.startsWith('SQLITE_BUSY') ?? false);
}

/** SQLite's own wait would block the whole worker, with its downloads and its answers to the primary. */
async function whenFree<Row>(connection: DatabaseConnection, query: CompiledQuery): Promise<QueryResult<Row>> {
  for (const started = performance.now(); ; ) {
    try {
      return await connection.executeQuery<Row>(query);
    } catch (error) {
      if (!isBusy(error)) throw error;
    }
    const waitedMs = performance.now() - started;
    if (waitedMs > MAX_WAIT_MS)
      throw databaseUnavailable('The database is busy.', 'another process does not release it');
    await sleep(Math.min(waitedMs / 100, MAX_PAUSE_MS));
  }
}

class SharedFileDriver extends SqliteDriver {
  #waiting: DatabaseConnection | undefined;

  override async acquireConnection(): Promise<DatabaseConnection> {
    const connection = await super.acquireConnection();
    this.#waiting ??= {
      executeQuery: (query) => whenFree(connection, query),
      streamQuery: (query, chunkSize) => connection.streamQuery(query, chunkSize),
    };
    return this.#waiting;
  }

  /** Takes the write lock at once, so that transactions run one after another as they do in a single process. */
  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('begin immediate'));
  }
}

/** For a file that other workers write to as well. The connection's own `busy_timeout` must be zero. */
export class SharedFileDialect extends SqliteDialect {
  readonly #config: SqliteDialectConfig;

  constructor(config: SqliteDialectConfig) {
    super(config);
    this.#config = config;
  }

  override createDriver(): Driver {
    return new SharedFileDriver(this.#config);
  }
}
