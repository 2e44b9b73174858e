import type { FastifyInstance } from 'fastify';
import type { Services } from './services.ts';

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
      log.warn({ err: error }, `not ready: the ${name} does not answer`);
      return false;
    }
  }

  async function check(): Promise<Readiness> {
    const [database, reachable] = await Promise.all([
      works('database', db.sql.selectFrom('installation').select('name').execute()),
      works('store', store.ping()),
    ]);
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
