import { SidecarError } from '../lib/errors.ts';
import type { Database, Sql } from './database.ts';
import { checkInstallation, type Installation, install, readInstallation } from './migrate.ts';
import type { Tables } from './tables.ts';

/** Keeps an insert under both databases' limits on parameters. */
const BATCH_ROWS = 200;

/** The number of rows copied, by table. */
export type CopiedRows = Record<string, number>;

interface CopyOptions {
  /** Overwrites a target that already holds a sidecar's data. Without this, such a target is refused. */
  readonly replace?: boolean;
  /** Transforms each row before it is written to the target. */
  readonly convert?: (row: object) => object;
}

async function copyTable(
  rows: AsyncIterable<object>,
  to: Sql,
  table: keyof Tables,
  { convert }: CopyOptions,
): Promise<number> {
  const batch: object[] = [];
  let count = 0;
  const flush = async (): Promise<void> => {
    count += batch.length;
    if (batch.length > 0)
      await to
        .insertInto(table)
        .values(batch.splice(0) as never)
        .execute();
  };
  for await (const row of rows) if (batch.push(convert?.(row) ?? row) === BATCH_ROWS) await flush();
  await flush();
  return count;
}

/** Makes our tables and returns their names. A PostgreSQL schema may hold the tables of other programs too. */
async function installTables(target: Database, sql: Sql, installation: Installation): Promise<(keyof Tables)[]> {
  const before = await target.engine.tableNames(sql);
  await install(sql, installation);
  const after = await target.engine.tableNames(sql);
  return after.filter((name) => !before.includes(name) && name !== 'installation') as (keyof Tables)[];
}

/**
 * Makes `target` hold what `source` holds at this moment, whichever kinds they are. It is one transaction, so a failure
 * leaves `target` as it was.
 */
export function copyDatabase(source: Database, target: Database, options: CopyOptions = {}): Promise<CopiedRows> {
  return source.engine.snapshot(async (from) => {
    const installation = await readInstallation(source, from);
    if (!installation) {
      throw new SidecarError(400, 'empty_database', 'There is nothing to copy: no sidecar has used that database.');
    }
    checkInstallation(installation, installation.keyFingerprint);

    return target.transaction(async ({ sql: to, lock }) => {
      await target.engine.liftDeadline(to);
      await lock('migrate');
      const existing = await readInstallation(target, to);
      if (existing && !options.replace) {
        throw new SidecarError(409, 'database_not_empty', 'The target database already holds a sidecar.', {
          hint: 'Use an empty database, or add --replace to discard what it holds.',
        });
      }
      if (existing) {
        checkInstallation(existing, existing.keyFingerprint);
        for (const table of await source.engine.tableNames(from)) await to.schema.dropTable(table).ifExists().execute();
      }

      const copied: CopiedRows = {};
      for (const table of await installTables(target, to, installation)) {
        copied[table] = await copyTable(source.engine.rows(from, table), to, table, options);
      }
      await to.deleteFrom('installation').execute();
      await copyTable(source.engine.rows(from, 'installation'), to, 'installation', options);
      return copied;
    });
  });
}

/** Refuses to go on while a sidecar runs on `db`. */
export async function requireStopped(db: Database): Promise<void> {
  if (await db.engine.takeOver()) return;
  throw new SidecarError(409, 'database_in_use', 'A sidecar is using the database.', {
    hint: 'Stop every replica first.',
  });
}
