import { Kysely, PostgresDialect, sql as statement } from 'kysely';
import pg from 'pg';
import type { Logger } from '../lib/log.ts';
import type { Engine } from './engine.ts';
import type { Events } from './events.ts';
import { CHANNEL, ReplicaLink } from './replica-link.ts';
import type { Tables } from './tables.ts';

/** Times and counts are `bigint` or `numeric` there, and all of ours fit a number. */
function numericTypes(): pg.CustomTypesConfig {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  types.setTypeParser(pg.types.builtins.NUMERIC, Number);
  return types;
}

export async function openPostgres(url: string, events: Events, log: Logger): Promise<Engine> {
  const options = { connectionString: url, connectionTimeoutMillis: 10_000, application_name: 'ocm-sidecar' };
  const link = new ReplicaLink(options, events, log);
  await link.open();

  const pool = new pg.Pool({
    ...options,
    types: numericTypes(),
    // A frozen replica must not keep the others waiting for its locks.
    idle_in_transaction_session_timeout: 30_000,
  });
  pool.on('error', (error) => log.warn({ err: error }, 'an idle database connection broke'));
  // A connection that breaks while it is lent out fails its query; unheard, the event would end the process.
  pool.on('connect', (client) => client.on('error', () => {}));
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
      await link.close();
      await sql.destroy();
    },
  };
}
