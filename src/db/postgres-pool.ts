import { Socket } from 'node:net';
import type { PostgresPool, PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { messageOf, type SidecarError } from '../lib/errors.ts';
import type { Logger } from '../lib/log.ts';
import { databaseUnavailable } from './engine.ts';

const STATEMENT_TIMEOUT_MS = 10_000;
/** Our own deadline, for a server that is too frozen to report its statement timeout. */
const ANSWER_TIMEOUT_MS = STATEMENT_TIMEOUT_MS + 2_000;
/** The server ends a transaction that is idle this long, so that a frozen replica does not keep its locks. */
const IDLE_IN_TRANSACTION_MS = 15_000;
/** Lifts both timeouts for the rest of a transaction. */
export const NO_DEADLINE = 'set local statement_timeout = 0';
/** SQLSTATEs that blame the server and not the query: connection, resources, shutdown or timeout, I/O, read-only. */
const OUTAGE = /^(08|53|57|58|25006|25P03)/;

/** Reads `bigint` and `numeric` as numbers, not strings. All our times and counts fit. */
function numericTypes(): pg.CustomTypesConfig {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  types.setTypeParser(pg.types.builtins.NUMERIC, Number);
  return types;
}

function outage(error: unknown): SidecarError {
  return databaseUnavailable('The database does not answer.', messageOf(error));
}

/** Tracks sockets so that they can be destroyed, which is the only way to stop waiting for a frozen server. */
export class Sockets {
  readonly #open = new Set<Socket>();

  readonly create = (): Socket => {
    const socket = new Socket();
    this.#open.add(socket);
    return socket.once('close', () => this.#open.delete(socket));
  };

  destroy(): void {
    for (const socket of this.#open) socket.destroy();
  }
}

/** A pool in which every wait has a deadline, and an outage is a 503. While `isSilent`, a query fails at once. */
export function openPool(options: pg.ClientConfig, isSilent: () => boolean, log: Logger): PostgresPool {
  const pool = new pg.Pool({
    ...options,
    types: numericTypes(),
    // The timeouts are set by a statement, because PgBouncer refuses them as start-up parameters.
    onConnect: (client) => {
      // A broken connection fails its query and also emits an error, which would end the process without a listener.
      client.on('error', () => {});
      const text = `set statement_timeout = ${STATEMENT_TIMEOUT_MS}; set idle_in_transaction_session_timeout = ${IDLE_IN_TRANSACTION_MS}`;
      return withDeadline(client as pg.Client, client.query(text));
    },
  });
  pool.on('error', (error) => log.warn({ err: error }, 'an idle database connection broke'));

  return {
    async connect(): Promise<PostgresPoolClient> {
      try {
        if (isSilent()) throw new Error('the heartbeat got no answer');
        return lend(await pool.connect());
      } catch (error) {
        throw outage(error);
      }
    },
    end: () => pool.end(),
  };
}

/** Destroys a connection that gives no answer. `query_timeout` would return it to the pool in an open transaction. */
function withDeadline<Result>(client: pg.Client, answer: Promise<Result>): Promise<Result> {
  const timer = setTimeout(() => client.connection.stream.destroy(new Error('no answer in time')), ANSWER_TIMEOUT_MS);
  return answer.finally(() => clearTimeout(timer));
}

function lend(client: pg.PoolClient): PostgresPoolClient {
  let unbounded = false;
  async function query(text: string, values: unknown[]): Promise<pg.QueryResult> {
    try {
      const answer = client.query(text, values);
      const result = await (unbounded ? answer : withDeadline(client as unknown as pg.Client, answer));
      unbounded ||= text === NO_DEADLINE;
      return result;
    } catch (error) {
      throw error instanceof pg.DatabaseError && !OUTAGE.test(error.code ?? '') ? error : outage(error);
    }
  }
  return { query: query as unknown as PostgresPoolClient['query'], release: () => client.release() };
}
