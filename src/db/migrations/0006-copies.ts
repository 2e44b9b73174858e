import type { ColumnDefinitionBuilder, Kysely } from 'kysely';

const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('copyJobs')
    .addColumn('id', 'text', (column) => column.primaryKey())
    .addColumn('user', 'text', required)
    .addColumn('mfa', 'integer', required)
    .addColumn('shareId', 'text', required)
    .addColumn('shareName', 'text', required)
    .addColumn('destination', 'text', required)
    .addColumn('overwrite', 'integer', required)
    .addColumn('state', 'text', required)
    .addColumn('reason', 'text')
    .addColumn('listed', 'integer', required)
    .addColumn('entries', 'integer', required)
    .addColumn('filesTotal', 'integer', required)
    .addColumn('filesDone', 'integer', required)
    .addColumn('filesFailed', 'integer', required)
    .addColumn('bytesTotal', 'bigint', required)
    .addColumn('bytesDone', 'bigint', required)
    .addColumn('bytesMoving', 'bigint', required)
    .addColumn('bytesPerSecond', 'bigint', required)
    .addColumn('waitingSince', 'bigint')
    .addColumn('dueAt', 'bigint', required)
    .addColumn('createdAt', 'bigint', required)
    .addColumn('finishedAt', 'bigint')
    .execute();
  await db.schema.createIndex('copyJobsByUser').on('copyJobs').columns(['user', 'createdAt']).execute();
  await db.schema.createIndex('copyJobsByEnd').on('copyJobs').columns(['finishedAt', 'dueAt']).execute();

  await db.schema
    .createTable('copyItems')
    .addColumn('jobId', 'text', required)
    .addColumn('key', 'text', required)
    .addColumn('path', 'text', required)
    .addColumn('state', 'text', required)
    .addColumn('depth', 'integer', required)
    .addColumn('size', 'bigint')
    .addColumn('reason', 'text')
    .addPrimaryKeyConstraint('copyItemsKey', ['jobId', 'key'])
    .execute();
  await db.schema.createIndex('copyItemsInTurn').on('copyItems').columns(['jobId', 'state', 'depth', 'key']).execute();

  await db.schema
    .createTable('peerTokens')
    .addColumn('shareId', 'text', (column) => column.primaryKey())
    .addColumn('sealedToken', 'text', required)
    .addColumn('renewAt', 'bigint', required)
    .addColumn('expiresAt', 'bigint', required)
    .execute();

  await db.schema
    .createTable('sshHostKeys')
    .addColumn('algorithm', 'text', (column) => column.primaryKey())
    .addColumn('sealedKey', 'text', required)
    .execute();
}
