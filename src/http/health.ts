import type { FastifyInstance } from 'fastify';
import { readValue, writeValue } from '../db/installation.ts';
import type { Services } from './services.ts';

/** Limits the trial writes of `readyz`, since anyone may call it and each write is synced to the disk. */
const WRITE_EVERY_MS = 1000;

interface Readiness {
  readonly database: boolean;
  readonly store: boolean;
}

export function healthRoutes(server: FastifyInstance, { db, store, log }: Services): void {
  async function works(name: string, check: Promise<unknown>): Promise<boolean> {
    try {
      await check;
      return true;
    } catch (error) {
      log.warn({ err: error }, `not ready: the ${name} does not work`);
      return false;
    }
  }

  let writtenAt = Number.NEGATIVE_INFINITY;

  /** A database that is full or read-only still answers a read, but could record no revocation. */
  async function checkDatabase(): Promise<void> {
    await db.engine.checkRoom();
    if (performance.now() - writtenAt < WRITE_EVERY_MS) return void (await readValue(db.sql, 'checkedAt'));
    await writeValue(db.sql, 'checkedAt', String(Date.now()));
    writtenAt = performance.now();
  }

  async function check(): Promise<Readiness> {
    const [database, reachable] = await Promise.all([works('database', checkDatabase()), works('store', store.ping())]);
    return { database, store: reachable };
  }

  // Anyone may ask, so all who ask at once share one check.
  let pending: Promise<Readiness> | undefined;

  server.get('/ocm/healthz', async (_request, reply) =>
    reply.header('cache-control', 'no-store').send({ alive: true }),
  );

  server.get('/ocm/readyz', async (_request, reply) => {
    pending ??= check().finally(() => {
      pending = undefined;
    });
    const readiness = await pending;
    const ready = readiness.database && readiness.store;
    return reply
      .code(ready ? 200 : 503)
      .header('cache-control', 'no-store')
      .send({ ready, ...readiness });
  });
}
