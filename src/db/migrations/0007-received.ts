import type { ColumnDefinitionBuilder, Kysely } from 'kysely';

interface Tables {
  inboxEntries: { shareId: string; user: string; folder: string; folderKey: string | null };
  receivedNames: { user: string; folderKey: string; shareId: string };
}

const BATCH_ROWS = 200;
const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('receivedRoots')
    .addColumn('shareId', 'text', (column) => column.primaryKey())
    .addColumn('entry', 'text')
    .addColumn('openedAt', 'bigint')
    .addColumn('failures', 'integer', required)
    .addColumn('nextTryAt', 'bigint', required)
    .execute();

  await db.schema
    .createTable('receivedNames')
    .addColumn('user', 'text', required)
    .addColumn('folderKey', 'text', required)
    .addColumn('shareId', 'text', required)
    .addPrimaryKeyConstraint('receivedNamesKey', ['user', 'folderKey', 'shareId'])
    .execute();
  await db.schema.createIndex('receivedNamesByShare').on('receivedNames').column('shareId').execute();

  // An ended share has lost its `folderKey`, but its `folder` still tells which name it had.
  const sql = db as Kysely<Tables>;
  const entries = await sql.selectFrom('inboxEntries').select(['user', 'folder', 'shareId']).execute();
  const names = entries.map(({ folder, ...row }) => ({ ...row, folderKey: folder.normalize('NFC').toLowerCase() }));
  for (let start = 0; start < names.length; start += BATCH_ROWS) {
    await sql
      .insertInto('receivedNames')
      .values(names.slice(start, start + BATCH_ROWS))
      .execute();
  }
}
