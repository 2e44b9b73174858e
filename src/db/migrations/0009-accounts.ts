import type { Kysely } from 'kysely';

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  const signIns = schema.alterTable('signIns');
  await signIns.addColumn('sealedPassword', 'text').execute();
  await signIns.addColumn('confirmedAt', 'bigint').execute();
  await signIns.addColumn('lastUsedAt', 'bigint').execute();
  await signIns.addColumn('client', 'text').execute();
  await signIns.addColumn('browser', 'text').execute();

  const appPasswords = schema.alterTable('appPasswords');
  // The default is what an app password could reach before there were scopes.
  await appPasswords.addColumn('scopes', 'text', (column) => column.notNull().defaultTo('received manage')).execute();
  await appPasswords.addColumn('readOnly', 'integer', (column) => column.notNull().defaultTo(0)).execute();
  await appPasswords.addColumn('paused', 'integer', (column) => column.notNull().defaultTo(0)).execute();
  await appPasswords.addColumn('publicKey', 'text').execute();
  await appPasswords.addColumn('sealedPassword', 'text').execute();

  await schema
    .createTable('alerts')
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('user', 'text', (column) => column.notNull())
    .addColumn('kind', 'text', (column) => column.notNull())
    .addColumn('subject', 'text', (column) => column.notNull())
    .addColumn('name', 'text', (column) => column.notNull())
    .addColumn('party', 'text')
    .addColumn('detail', 'text')
    .addColumn('dismissed', 'integer', (column) => column.notNull())
    .addColumn('mailed', 'integer', (column) => column.notNull())
    .addColumn('createdAt', 'bigint', (column) => column.notNull())
    .execute();
  await schema.createIndex('alertsBySubject').unique().on('alerts').columns(['kind', 'subject', 'user']).execute();
  await schema.createIndex('alertsByUser').on('alerts').columns(['user']).execute();
}
