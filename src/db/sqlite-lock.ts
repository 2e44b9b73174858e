import { existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import Sqlite from 'better-sqlite3';
import { codeOf, SidecarError } from '../lib/errors.ts';

/** The workers of a primary that was killed end as soon as they notice, but its successor can be faster. */
const WORKERS_END_MS = 5_000;

/** The system frees a lock when its process ends, even in a crash. */
export interface FileLock {
  close(): void;
}

function takeLock(file: string, suffix: string, statements: string, timeout: number): FileLock {
  const lock = new Sqlite(file + suffix, { timeout });
  try {
    lock.exec(`PRAGMA journal_mode = MEMORY; ${statements}`);
    return lock;
  } catch (error) {
    lock.close();
    if (codeOf(error) !== 'SQLITE_BUSY') throw error;
    throw new SidecarError(500, 'database_in_use', `Another sidecar is using ${file}.`, {
      hint: 'Stop it first. Replicas need PostgreSQL.',
    });
  }
}

/** Keeps a second sidecar away from the database, since it would not hear of this one's revocations. */
export function lockForSidecar(file: string): FileLock {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const lock = takeLock(file, '.lock', 'BEGIN EXCLUSIVE', 0);
  try {
    if (existsSync(`${file}.workers`)) takeLock(file, '.workers', 'BEGIN EXCLUSIVE', WORKERS_END_MS).close();
    return lock;
  } catch (error) {
    lock.close();
    throw error;
  }
}

/** A lock that all workers share, while their primary has the sidecar's. It keeps the next sidecar out until they end. */
export function lockForWorker(file: string): FileLock {
  return takeLock(file, '.workers', 'BEGIN; SELECT 1 FROM sqlite_master', WORKERS_END_MS);
}
