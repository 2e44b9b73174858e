import { randomUUID } from 'node:crypto';
import { joinPaths, pathFromText, pathToText, type SafePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { forgetStaged, markStaged, recordStaged, stagedSilentSince } from '../../db/uploads/staged.ts';
import type { Job } from '../../lib/jobs/index.ts';
import type { Connection } from '../connection.ts';
import { UPLOAD_PREFIX } from '../names.ts';

const SWEEP_INTERVAL_MS = 15_000;
/** Another replica's upload is taken for dead after this much silence. */
const SILENCE_MS = 120_000;
/** The store needs a moment to notice that an upload broke off, and may hold or still create the file until then. */
const SETTLE_MS = 250;
const SWEEP_BATCH = 1000;

export interface Staged {
  readonly path: SafePath;
  /** Says that the file has been moved into place, so there is nothing to remove. */
  moved(): void;
  /** Leaves what is there for the operator, because it may be somebody's only copy. */
  keep(): Promise<void>;
}

/** Hands out hidden names in the store, and sees to it that no file stays under one, even after a crash. */
export class Staging {
  readonly #runtime: Pick<Runtime, 'db' | 'log' | 'jobs'>;
  readonly #connection: Connection;
  readonly #live = new Set<string>();
  /** Names to leave alone, whose rows could not be deleted yet. */
  readonly #kept = new Set<string>();
  #sweeper: Job | undefined;

  constructor(runtime: Pick<Runtime, 'db' | 'log' | 'jobs'>, connection: Connection) {
    this.#runtime = runtime;
    this.#connection = connection;
  }

  async withName<Result>(user: string, folder: SafePath, work: (staged: Staged) => Promise<Result>): Promise<Result> {
    const { sql } = this.#runtime.db;
    const id = randomUUID();
    const path = joinPaths(folder, pathFromText(UPLOAD_PREFIX + id));
    let moved = false;
    let brokeOff = true;
    this.#live.add(id);
    try {
      await recordStaged(sql, { id, owner: user, path: pathToText(path), aliveAt: Date.now() });
      const keep = async (): Promise<void> => {
        moved = true;
        this.#runtime.log.error(
          { path: pathToText(path) },
          'a folder could not be put back, and may have a hidden name',
        );
        this.#kept.add(id);
        await this.#forgetKept();
      };
      const result = await work({ path, moved: () => (moved = true), keep });
      brokeOff = false;
      return result;
    } finally {
      try {
        const gone = moved || (await this.#remove(user, path));
        if (gone && !brokeOff) await forgetStaged(sql, id);
      } catch (error) {
        this.#runtime.log.warn({ err: error }, 'a hidden upload is left for the sweep');
      }
      if (brokeOff) setTimeout(() => this.#release(id), SETTLE_MS).unref();
      else this.#live.delete(id);
    }
  }

  start(): void {
    this.#sweeper = this.#runtime.jobs.every('the sweep of hidden uploads', SWEEP_INTERVAL_MS, (signal) =>
      this.#sweep(signal),
    );
  }

  async stop(): Promise<void> {
    await this.#sweeper?.stop();
  }

  #release(id: string): void {
    this.#live.delete(id);
    markStaged(this.#runtime.db.sql, [id], 0).then(
      () => this.#sweeper?.wake(),
      // The row then waits out its silence, as after a crash.
      () => {},
    );
  }

  async #forgetKept(): Promise<void> {
    for (const id of this.#kept) {
      await forgetStaged(this.#runtime.db.sql, id);
      this.#kept.delete(id);
    }
  }

  async #remove(user: string, path: SafePath, cancel?: AbortSignal): Promise<boolean> {
    const ask = async (method: string, isFolder = false): Promise<number> => {
      const reply = await this.#connection.send({ user, method, path, isFolder, cancel });
      reply.discard();
      return reply.status;
    };
    const isGone = (status: number): boolean => [200, 204, 404].includes(status);
    // Apache and nginx delete a folder only with its slash. A store that refuses writes also refuses to delete nothing.
    return isGone(await ask('DELETE')) || (await ask('HEAD')) === 404 || isGone(await ask('DELETE', true));
  }

  async #sweep(signal: AbortSignal): Promise<void> {
    const { sql, kind } = this.#runtime.db;
    await this.#forgetKept();
    await markStaged(sql, [...this.#live], Date.now());
    // SQLite has one writer, so what is not live here is dead.
    const silentSince = kind === 'sqlite' ? Number.MAX_SAFE_INTEGER : Date.now() - SILENCE_MS;
    for (const { id, owner, path } of await stagedSilentSince(sql, silentSince, SWEEP_BATCH)) {
      if (this.#live.has(id)) continue;
      // One name that the store keeps failing on must not hold up the rest.
      const gone = await this.#remove(owner, pathFromText(path), signal).catch(() => false);
      signal.throwIfAborted();
      if (gone) await forgetStaged(sql, id);
      else await markStaged(sql, [id], Date.now());
    }
  }
}
