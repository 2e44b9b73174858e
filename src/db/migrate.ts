import type { Kysely } from 'kysely';
import { SidecarError } from '../lib/errors.ts';
import type { Database, Sql } from './database.ts';
import { MIGRATIONS } from './migrations/index.ts';

export interface Installation {
  readonly version: number;
  readonly keyFingerprint: string;
}

/** Undefined for a database that no sidecar has used. */
export async function readInstallation(db: Database, sql: Sql = db.sql): Promise<Installation | undefined> {
  if (!(await db.engine.tableNames(sql)).includes('installation')) return undefined;
  const rows = await sql.selectFrom('installation').selectAll().execute();
  const values = new Map(rows.map((row) => [row.name, row.value]));
  return { version: Number(values.get('version')), keyFingerprint: values.get('keyFingerprint') ?? '' };
}

/** Refuses a database that this release, or this master key, cannot read. */
export function checkInstallation(installation: Installation, keyFingerprint: string): void {
  if (!(installation.version <= MIGRATIONS.length)) {
    const message = `The database is at version ${installation.version}, and this release knows only up to ${MIGRATIONS.length}.`;
    throw new SidecarError(500, 'database_too_new', message, {
      hint: 'Run the newer release, or restore a backup from before the upgrade.',
    });
  }
  if (installation.keyFingerprint !== keyFingerprint) {
    throw new SidecarError(500, 'wrong_master_key', 'The database was made with another master key.', {
      hint: 'Put back the original `master.key`, or set `masterKey` to it. Replicas must share one key.',
    });
  }
}

/**
 * Brings the schema up to date in one transaction, under a lock. Kysely's own migrator is not used because it writes
 * before we could check the key, and on SQLite it does not roll a failed migration back.
 */
export async function migrate(db: Database, keyFingerprint: string): Promise<void> {
  await db.transaction(async ({ sql, lock }) => {
    await db.engine.liftDeadline(sql);
    await lock('migrate');
    const installation = await readInstallation(db, sql);
    if (installation) {
      checkInstallation(installation, keyFingerprint);
      await upgrade(sql, installation.version, MIGRATIONS.length);
    } else {
      await install(sql, { keyFingerprint, version: MIGRATIONS.length });
    }
  });
}

async function upgrade(sql: Sql, from: number, to: number): Promise<void> {
  if (from === to) return;
  for (const up of MIGRATIONS.slice(from, to)) await up(sql as unknown as Kysely<unknown>);
  await sql
    .updateTable('installation')
    .set({ value: String(to) })
    .where('name', '=', 'version')
    .execute();
}

/** Makes the tables of `version` in an empty database. */
export async function install(sql: Sql, { keyFingerprint, version }: Installation): Promise<void> {
  await sql.schema
    .createTable('installation')
    .addColumn('name', 'text', (column) => column.primaryKey())
    .addColumn('value', 'text', (column) => column.notNull())
    .execute();
  const rows = [
    { name: 'version', value: '0' },
    { name: 'keyFingerprint', value: keyFingerprint },
  ];
  await sql.insertInto('installation').values(rows).execute();
  await upgrade(sql, 0, version);
}
