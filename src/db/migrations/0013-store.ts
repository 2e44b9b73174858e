import type { Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('storeQuirks')
    .addColumn('url', 'text', (column) => column.primaryKey())
    .addColumn('quirks', 'text', (column) => column.notNull())
    .addColumn('probedAt', 'bigint', (column) => column.notNull())
    .execute();
  await db.schema
    .createTable('storeLogins')
    .addColumn('user', 'text', (column) => column.primaryKey())
    .addColumn('password', 'text', (column) => column.notNull())
    .addColumn('connectedAt', 'bigint', (column) => column.notNull())
    .addColumn('refusedAt', 'bigint')
    .execute();
}
