import { type ColumnDefinitionBuilder, type Kysely, sql } from 'kysely';

const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();
const zero = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull().defaultTo(0);

export async function up(db: Kysely<unknown>): Promise<void> {
  const jobs = db.schema.alterTable('copyJobs');
  await jobs.addColumn('kind', 'text', (column) => column.notNull().defaultTo(sql`'copy'`)).execute();
  await jobs.addColumn('source', 'text').execute();
  await jobs.addColumn('runAt', 'bigint', zero).execute();
  for (const name of ['deletes', 'filesKept', 'filesDeleted', 'listingFailed', 'failedRuns'])
    await jobs.addColumn(name, 'integer', zero).execute();
  for (const name of ['everyMs', 'nextRunAt', 'succeededAt']) await jobs.addColumn(name, 'bigint').execute();
  await db.schema.createIndex('copyJobsByNextRun').on('copyJobs').column('nextRunAt').execute();
  await db.schema.alterTable('copyItems').addColumn('details', 'text').execute();

  await db.schema
    .createTable('mirrorEntries')
    .addColumn('jobId', 'text', required)
    .addColumn('key', 'text', required)
    .addColumn('parentKey', 'text', required)
    .addColumn('name', 'text', required)
    .addColumn('isFolder', 'integer', required)
    .addColumn('version', 'text')
    .addColumn('localEtag', 'text')
    .addColumn('unfinishedRun', 'bigint')
    .addPrimaryKeyConstraint('mirrorEntriesKey', ['jobId', 'key'])
    .execute();
  await db.schema.createIndex('mirrorEntriesByParent').on('mirrorEntries').columns(['jobId', 'parentKey']).execute();
  await db.schema.createIndex('mirrorEntriesByRun').on('mirrorEntries').columns(['jobId', 'unfinishedRun']).execute();
}
