import { type Kysely, PostgresIntrospector, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  // All that is below a folder is one range of paths, but only if they sort byte by byte, as they do in SQLite.
  const path = db.introspection instanceof PostgresIntrospector ? sql`text collate "C"` : 'text';
  await db.schema
    .createTable('fileMetadata')
    .addColumn('space', 'text', (column) => column.notNull())
    .addColumn('kind', 'text', (column) => column.notNull())
    .addColumn('path', path, (column) => column.notNull())
    .addColumn('value', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('fileMetadataKey', ['space', 'kind', 'path'])
    .execute();
  await db.schema
    .createTable('fileLocks')
    .addColumn('token', 'text', (column) => column.primaryKey())
    .addColumn('space', 'text', (column) => column.notNull())
    .addColumn('path', 'text', (column) => column.notNull())
    .addColumn('scope', 'text', (column) => column.notNull())
    .addColumn('depth', 'text', (column) => column.notNull())
    .addColumn('owner', 'text')
    .addColumn('holder', 'text', (column) => column.notNull())
    .addColumn('expiresAt', 'bigint', (column) => column.notNull())
    .execute();
  await db.schema.createIndex('fileLocksBySpace').on('fileLocks').column('space').execute();
}
