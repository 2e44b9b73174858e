import { setMaxListeners } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { type FileHandle, open, realpath, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import Sqlite from 'better-sqlite3';
import { Kysely, type SqliteDatabase, SqliteDialect, type SqliteStatement, sql as statement } from 'kysely';
import { codeOf, messageOf, type SidecarError } from '../lib/errors.ts';
import type { Workers } from '../lib/workers/index.ts';
import { databaseUnavailable, type Engine } from './engine.ts';
import { lockForSidecar, lockForWorker } from './sqlite-lock.ts';
import { SharedFileDialect } from './sqlite-shared.ts';
import type { Tables } from './tables.ts';

const MAX_PREPARED = 500;
/** With less than this free, the next transaction may not fit. */
const MIN_FREE_BYTES = 1024 * 1024;
const OUTAGE = /^SQLITE_(FULL|IOERR|BUSY|READONLY|CANTOPEN)/;

function cannotWrite(detail: string, cause?: unknown): SidecarError {
  return databaseUnavailable("The database cannot be written. The server's disk may be full.", detail, cause);
}

/** Turns the errors of a full or failing disk into a 503. */
function reportingOutages<Result>(run: () => Result): Result {
  try {
    return run();
  } catch (error) {
    throw OUTAGE.test(codeOf(error) ?? '') ? cannotWrite(messageOf(error), error) : error;
  }
}

/** Caches prepared statements. Kysely would prepare each query anew, which costs more than running it. */
function reusingStatements(connection: Sqlite.Database): SqliteDatabase {
  const prepared = new Map<string, Sqlite.Statement>();
  function reuse(text: string): Sqlite.Statement {
    const known = prepared.get(text);
    if (known && !known.busy) return known;
    if (prepared.size >= MAX_PREPARED) prepared.clear();
    const fresh = connection.prepare(text);
    prepared.set(text, fresh);
    return fresh;
  }
  return {
    close: () => connection.close(),
    prepare(text: string): SqliteStatement {
      // SQLite rolls back by itself when the disk is full. A second rollback would fail, and hide that cause.
      const query = reuse(text === 'rollback' && !connection.inTransaction ? 'select 1' : text);
      return {
        reader: query.reader,
        all: (values) => reportingOutages(() => query.all(values)),
        run: (values) => reportingOutages(() => query.run(values)),
        iterate: (values) => query.iterate(values),
      };
    },
  };
}

export function openSqlite(file: string, readonly: boolean, workers: Workers): Engine {
  const isShared = workers.count > 1;
  const lock = readonly ? undefined : (isShared ? lockForWorker : lockForSidecar)(file);
  let connection: Sqlite.Database;
  try {
    // Make the file first, because SQLite would make it readable by everyone.
    if (!readonly) closeSync(openSync(file, 'a', 0o600));
    connection = new Sqlite(file, { readonly, fileMustExist: true });
    if (!readonly) connection.pragma('journal_mode = WAL');
    // An acknowledged share must outlast a power cut, and an erased secret must not linger in a free page.
    connection.pragma('synchronous = FULL');
    connection.pragma('secure_delete = ON');
    // A container with a read-only root has no folder for temporary files.
    connection.pragma('temp_store = MEMORY');
    if (isShared) connection.pragma('busy_timeout = 0');
  } catch (error) {
    lock?.close();
    throw error;
  }
  const Dialect = isShared ? SharedFileDialect : SqliteDialect;
  const sql = new Kysely<Tables>({ dialect: new Dialect({ database: reusingStatements(connection) }) });
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);

  // The write-ahead log exists while any connection is open. SQLite takes no locks on it, so closing it releases none.
  let log: FileHandle | undefined;
  async function syncLog(): Promise<void> {
    log ??= await open(`${await realpath(file)}-wal`, 'r+');
    await log.datasync();
  }

  // Transactions already run one after another, so they need no locks, and there is no replica to tell.
  return {
    kind: 'sqlite',
    sql,
    async tableNames(on) {
      const { rows } = await statement<{ name: string }>`
        select name from sqlite_master where type = 'table' and name not like 'sqlite_%' order by name`.execute(on);
      return rows.map((row) => row.name);
    },
    async transactWithoutBlocking(work) {
      // Nobody else can use the connection meanwhile, so every other commit still waits for the disk.
      const result = await sql.connection().execute((alone) => {
        connection.pragma('synchronous = NORMAL');
        return alone
          .transaction()
          .execute(work)
          .finally(() => connection.pragma('synchronous = FULL'));
      });
      // In WAL mode, this sync after each commit is all that FULL adds to NORMAL.
      await syncLog().catch((error: unknown) => Promise.reject(cannotWrite(messageOf(error), error)));
      return result;
    },
    lock: async () => {},
    liftDeadline: async () => {},
    async checkRoom() {
      const { bavail, bsize, blocks } = await statfs(dirname(file));
      // Some network file systems give no sizes at all.
      if (blocks > 0 && bavail * bsize < MIN_FREE_BYTES) throw cannotWrite(`${bavail * bsize} bytes are free`);
    },
    announce: async () => {},
    async claim(name) {
      const release = await workers.claim(name);
      return release && { signal: closing.signal, release: async () => release() };
    },
    takeOver: async () => !readonly && !isShared,
    snapshot: (work) => sql.transaction().execute(work),
    rows: (transaction, table) => transaction.selectFrom(table).selectAll().stream(),
    async close() {
      closing.abort();
      await sql.destroy();
      await log?.close();
      connection.close();
      lock?.close();
    },
  };
}
