import { setTimeout as sleep } from 'node:timers/promises';
import { Kysely, PostgresDialect, sql as statement } from 'kysely';
import pg from 'pg';
import { SidecarError } from '../lib/errors.ts';
import type { Logger } from '../lib/log.ts';
import type { Engine } from './engine.ts';
import type { Events } from './events.ts';
import { NO_DEADLINE, openPool, Sockets } from './postgres-pool.ts';
import { connectionUrls } from './postgres-url.ts';
import { CHANNEL, ReplicaLink } from './replica-link.ts';
import type { Tables } from './tables.ts';

const CONNECT_TIMEOUT_MS = 10_000;
const CLOSE_TIMEOUT_MS = 2_000;

/** Refuses a pooler in transaction mode, which gives two clients one server process, or one client several. */
async function requireOwnSessions(options: pg.ClientConfig): Promise<void> {
  const sockets = new Sockets();
  const connect = async (): Promise<pg.Client> => {
    const client = new pg.Client({ ...options, stream: sockets.create, query_timeout: CONNECT_TIMEOUT_MS });
    await client.on('error', () => {}).connect();
    return client;
  };
  try {
    const [one, two] = [await connect(), await connect()];
    const ids: unknown[] = [];
    for (const client of [one, two, two, one]) ids.push((await client.query('select pg_backend_pid() id')).rows[0].id);
    await Promise.race([Promise.all([one.end(), two.end()]), sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
    if (ids[0] !== ids[1] && ids[0] === ids[3] && ids[1] === ids[2]) return;
  } finally {
    sockets.destroy();
  }
  throw new SidecarError(503, 'database_unavailable', 'The database is behind a pooler in transaction mode.', {
    hint: 'Replicas hear of revocations through LISTEN and claim work with session locks, and that mode keeps neither. Set `pool_mode = session`, or connect to PostgreSQL directly.',
  });
}

/** Tries each TLS mode that the URL allows, and returns the options of the first that connects. */
async function workingOptions(url: string): Promise<pg.ClientConfig> {
  const failures: unknown[] = [];
  for (const connectionString of connectionUrls(url)) {
    const options = { connectionString, connectionTimeoutMillis: CONNECT_TIMEOUT_MS, application_name: 'ocm-sidecar' };
    try {
      await requireOwnSessions(options);
      return options;
    } catch (error) {
      if (error instanceof SidecarError) throw error;
      failures.push(error);
    }
  }
  // Prefer the server's own error, such as a wrong password, to the failure of a TLS mode that it does not offer.
  throw failures.find((error) => error instanceof pg.DatabaseError) ?? failures[0];
}

export async function openPostgres(url: string, events: Events, log: Logger): Promise<Engine> {
  const sockets = new Sockets();
  const options = { ...(await workingOptions(url)), stream: sockets.create };
  const link = new ReplicaLink(options, events, log, () => sockets.destroy());
  await link.open();

  const pool = openPool(options, () => link.silent, log);
  const sql = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });

  return {
    kind: 'postgres',
    sql,
    async tableNames(on) {
      const { rows } = await statement<{ name: string }>`
        select tablename as name from pg_tables where schemaname = current_schema() order by 1`.execute(on);
      return rows.map((row) => row.name);
    },
    async lock(transaction, name) {
      await statement`select pg_advisory_xact_lock(hashtextextended(${name}, 0))`.execute(transaction);
    },
    async liftDeadline(transaction) {
      await statement.raw(NO_DEADLINE).execute(transaction);
    },
    checkRoom: async () => {},
    async announce(transaction, announcements) {
      const payloads = announcements.map((announcement) => link.payloadOf(announcement));
      await statement`select pg_notify(${CHANNEL}, p) from unnest(${payloads}::text[]) p`.execute(transaction);
    },
    doubtCommit: () => link.hearOwn(),
    claim: (name) => link.claim(name),
    takeOver: () => link.takeOver(),
    snapshot: (work) => sql.transaction().setIsolationLevel('repeatable read').setAccessMode('read only').execute(work),
    async *rows(transaction, table) {
      await statement`declare reading cursor for select * from ${statement.table(table)}`.execute(transaction);
      for (;;) {
        const { rows } = await statement<object>`fetch 500 from reading`.execute(transaction);
        if (rows.length === 0) break;
        yield* rows;
      }
      await statement`close reading`.execute(transaction);
    },
    async close() {
      const closed = Promise.all([link.close(), sql.destroy()]);
      await Promise.race([closed, sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
      sockets.destroy();
    },
  };
}
