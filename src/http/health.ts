import type { FastifyInstance } from 'fastify';
import { readValue, writeValue } from '../db/installation.ts';
import type { Services } from './services.ts';

/** Limits the trial writes of `readyz`, since anyone may call it and each write is synced to the disk. */
const WRITE_EVERY_MS = 1000;

interface Readiness {
  readonly database: boolean;
  readonly store: boolean;
}

/** Checks the database and the store. Callers that ask at the same time share one check. */
export function readinessCheck({ db, store, log }: Services): () => Promise<Readiness> {
  let writtenAt = Number.NEGATIVE_INFINITY;
  let pending: Promise<Readiness> | undefined;

  async function works(name: string, check: Promise<unknown>): Promise<boolean> {
    try {
      await check;
      return true;
    } catch (error) {
      log.warn({ err: error }, `not ready: the ${name} does not work`);
      return false;
    }
  }

  /** Tries a write, because a full or read-only database still answers reads but could not record a revocation. */
  async function checkDatabase(): Promise<void> {
    await db.engine.checkRoom();
    if (performance.now() - writtenAt < WRITE_EVERY_MS) return void (await readValue(db.sql, 'checkedAt'));
    await writeValue(db.sql, 'checkedAt', String(Date.now()));
    writtenAt = performance.now();
  }

  async function check(): Promise<Readiness> {
    const [database, reachable] = await Promise.all([works('database', checkDatabase()), works('store', store.ping())]);
    pending = undefined;
    return { database, store: reachable };
  }

  return () => (pending ??= check());
}

export function healthRoutes(server: FastifyInstance, services: Services): void {
  const check = readinessCheck(services);

  server.get('/ocm/healthz', async (_request, reply) =>
    reply.header('cache-control', 'no-store').send({ alive: true }),
  );

  server.get('/ocm/readyz', async (_request, reply) => {
    const readiness = await check();
    const ready = readiness.database && readiness.store;
    return reply
      .code(ready ? 200 : 503)
      .header('cache-control', 'no-store')
      .send({ ready, ...readiness });
  });
}
