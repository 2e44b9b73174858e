import type { ColumnDefinitionBuilder, Kysely } from 'kysely';

const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();
const primary = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull().primaryKey();

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  await schema
    .createTable('trash')
    .addColumn('id', 'text', primary)
    .addColumn('space', 'text', required)
    .addColumn('path', 'text', required)
    .addColumn('pathKey', 'text', required)
    .addColumn('kind', 'text', required)
    .addColumn('state', 'text', required)
    .addColumn('isFolder', 'integer', required)
    .addColumn('size', 'bigint')
    .addColumn('modified', 'bigint')
    .addColumn('user', 'text', required)
    .addColumn('by', 'text', required)
    .addColumn('shareId', 'text')
    .addColumn('lastChange', 'text', required)
    .addColumn('at', 'bigint', required)
    .execute();
  await schema.createIndex('trashBySpace').on('trash').columns(['space', 'at']).execute();
  await schema.createIndex('trashByPath').on('trash').columns(['pathKey', 'at']).execute();
  await schema.createIndex('trashByAge').on('trash').columns(['state', 'at']).execute();

  await schema
    .createTable('activity')
    .addColumn('id', 'text', primary)
    .addColumn('at', 'bigint', required)
    .addColumn('position', 'bigint', required)
    .addColumn('action', 'text', required)
    .addColumn('space', 'text', required)
    .addColumn('path', 'text', required)
    .addColumn('pathKey', 'text', required)
    .addColumn('source', 'text')
    .addColumn('rootDepth', 'integer', required)
    .addColumn('by', 'text', required)
    .addColumn('shareId', 'text')
    .addColumn('isFolder', 'integer', required)
    .addColumn('created', 'integer', required)
    .addColumn('size', 'bigint')
    .addColumn('etag', 'text')
    .addColumn('modifiedBy', 'bigint', required)
    .addColumn('trashId', 'text')
    .addColumn('keptAt', 'bigint')
    .addColumn('count', 'integer', required)
    .addColumn('rollbackId', 'text')
    .addColumn('undoes', 'integer', required)
    .addColumn('undone', 'integer', required)
    .execute();
  await schema.createIndex('activityByShare').on('activity').columns(['shareId', 'position']).execute();
  await schema.createIndex('activityByPath').on('activity').columns(['pathKey', 'position']).execute();
  await schema.createIndex('activityByAge').on('activity').column('at').execute();

  await schema
    .createTable('rollbacks')
    .addColumn('id', 'text', primary)
    .addColumn('shareId', 'text', required)
    .addColumn('user', 'text', required)
    .addColumn('since', 'bigint')
    .addColumn('undoes', 'integer', required)
    .addColumn('stepsTotal', 'integer', required)
    .addColumn('stepsDone', 'integer', required)
    .addColumn('reason', 'text')
    .addColumn('dueAt', 'bigint')
    .addColumn('createdAt', 'bigint', required)
    .execute();
  await schema.createIndex('rollbacksByShare').on('rollbacks').columns(['shareId', 'createdAt']).execute();
  await schema.createIndex('rollbacksDue').on('rollbacks').column('dueAt').execute();

  await schema
    .createTable('rollbackSteps')
    .addColumn('rollbackId', 'text', required)
    .addColumn('position', 'integer', required)
    .addColumn('action', 'text', required)
    .addColumn('path', 'text', required)
    .addColumn('source', 'text')
    .addColumn('trashId', 'text')
    .addColumn('reason', 'text')
    .addPrimaryKeyConstraint('rollbackStepsKey', ['rollbackId', 'position'])
    .execute();

  await schema.alterTable('folderStamps').addColumn('name', 'text').execute();

  const shares = schema.alterTable('sentShares');
  await shares.addColumn('quota', 'bigint').execute();
  await shares.addColumn('quotaUsed', 'bigint', (column) => column.notNull().defaultTo(0)).execute();
}
