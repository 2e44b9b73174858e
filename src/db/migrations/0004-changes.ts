import type { Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('folderStamps')
    .addColumn('folder', 'text', (column) => column.notNull())
    .addColumn('owner', 'text', (column) => column.notNull())
    .addColumn('parent', 'text', (column) => column.notNull())
    .addColumn('etag', 'text', (column) => column.notNull())
    .addColumn('modified', 'bigint', (column) => column.notNull())
    .addColumn('issuedAt', 'bigint', (column) => column.notNull())
    .addColumn('digest', 'text')
    .addColumn('entries', 'integer', (column) => column.notNull())
    .addPrimaryKeyConstraint('folderStampsKey', ['folder', 'owner'])
    .execute();
  await db.schema.createIndex('folderStampsByParent').on('folderStamps').column('parent').execute();
  await db.schema
    .createTable('folderScans')
    .addColumn('folder', 'text', (column) => column.notNull())
    .addColumn('owner', 'text', (column) => column.notNull())
    .addColumn('startedAt', 'bigint', (column) => column.notNull())
    .addColumn('nextAt', 'bigint', (column) => column.notNull())
    .addPrimaryKeyConstraint('folderScansKey', ['folder', 'owner'])
    .execute();
}
