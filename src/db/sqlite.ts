import { setMaxListeners } from 'node:events';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import Sqlite from 'better-sqlite3';
import { Kysely, type SqliteDatabase, SqliteDialect, type SqliteStatement, sql as statement } from 'kysely';
import { codeOf, messageOf, SidecarError } from '../lib/errors.ts';
import { databaseUnavailable, type Engine } from './engine.ts';
import type { Tables } from './tables.ts';

const MAX_PREPARED = 500;
/** With less than this free, the next transaction may not fit. */
const MIN_FREE_BYTES = 1024 * 1024;
const OUTAGE = /^SQLITE_(FULL|IOERR|BUSY|READONLY|CANTOPEN)/;

/** Keeps a second writer out: it would not hear of this one's revocations. The system frees the lock after a crash. */
function lockOut(file: string): Sqlite.Database {
  const lock = new Sqlite(`${file}.lock`, { timeout: 0 });
  try {
    lock.pragma('journal_mode = MEMORY');
    lock.exec('BEGIN EXCLUSIVE');
    return lock;
  } catch (error) {
    lock.close();
    if (codeOf(error) !== 'SQLITE_BUSY') throw error;
    throw new SidecarError(500, 'database_in_use', `Another sidecar is using ${file}.`, {
      hint: 'Stop it first. Replicas need PostgreSQL.',
    });
  }
}

function cannotWrite(detail: string): SidecarError {
  return databaseUnavailable("The database cannot be written. The server's disk may be full.", detail);
}

/** Makes a 503 of a full or failing disk. */
function reportingOutages<Result>(run: () => Result): Result {
  try {
    return run();
  } catch (error) {
    throw OUTAGE.test(codeOf(error) ?? '') ? cannotWrite(messageOf(error)) : error;
  }
}

/** Kysely prepares each query anew, which costs more than running it. */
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

export function openSqlite(file: string, readonly: boolean): Engine {
  if (!readonly) {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    // SQLite would make the file readable by everyone.
    closeSync(openSync(file, 'a', 0o600));
  }
  const lock = readonly ? undefined : lockOut(file);
  let connection: Sqlite.Database;
  try {
    connection = new Sqlite(file, { readonly, fileMustExist: true });
    if (!readonly) connection.pragma('journal_mode = WAL');
    // An acknowledged share must outlast a power cut, and an erased secret must not linger in a free page.
    connection.pragma('synchronous = FULL');
    connection.pragma('secure_delete = ON');
    // A container with a read-only root has no folder for temporary files.
    connection.pragma('temp_store = MEMORY');
  } catch (error) {
    lock?.close();
    throw error;
  }
  const sql = new Kysely<Tables>({ dialect: new SqliteDialect({ database: reusingStatements(connection) }) });
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);

  // One process with one connection: its transactions already run in turn, and there is nobody else to tell.
  return {
    kind: 'sqlite',
    sql,
    async tableNames(on) {
      const { rows } = await statement<{ name: string }>`
        select name from sqlite_master where type = 'table' and name not like 'sqlite_%' order by name`.execute(on);
      return rows.map((row) => row.name);
    },
    lock: async () => {},
    liftDeadline: async () => {},
    async checkRoom() {
      const { bavail, bsize, blocks } = await statfs(dirname(file));
      // Some network file systems give no sizes at all.
      if (blocks > 0 && bavail * bsize < MIN_FREE_BYTES) throw cannotWrite(`${bavail * bsize} bytes are free`);
    },
    announce: async () => {},
    claim: async () => ({ signal: closing.signal, release: async () => {} }),
    takeOver: async () => !readonly,
    snapshot: (work) => sql.transaction().execute(work),
    rows: (transaction, table) => transaction.selectFrom(table).selectAll().stream(),
    async close() {
      closing.abort();
      await sql.destroy();
      connection.close();
      lock?.close();
    },
  };
}
