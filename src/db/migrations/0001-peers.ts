import type { Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('peers')
    .addColumn('host', 'text', (column) => column.primaryKey())
    .addColumn('base', 'text', (column) => column.notNull())
    .addColumn('discovery', 'text', (column) => column.notNull())
    .addColumn('mustSign', 'integer', (column) => column.notNull())
    .addColumn('called', 'integer', (column) => column.notNull())
    .addColumn('lastContactAt', 'bigint', (column) => column.notNull())
    .addColumn('lastError', 'text')
    .addColumn('lastErrorAt', 'bigint')
    .addColumn('unreachableSince', 'bigint')
    .execute();
  await db.schema.createIndex('peersByContact').on('peers').columns(['called', 'lastContactAt']).execute();

  await db.schema
    .createTable('signingKeys')
    .addColumn('id', 'text', (column) => column.primaryKey())
    .addColumn('type', 'text', (column) => column.notNull())
    .addColumn('privateKey', 'text', (column) => column.notNull())
    .addColumn('createdAt', 'bigint', (column) => column.notNull())
    .addColumn('publishedUntil', 'bigint')
    .execute();

  await db.schema
    .createTable('directories')
    .addColumn('url', 'text', (column) => column.primaryKey())
    .addColumn('document', 'text', (column) => column.notNull())
    .addColumn('fetchedAt', 'bigint', (column) => column.notNull())
    .execute();
}
