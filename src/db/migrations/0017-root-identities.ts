import type { Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema.alterTable('sentShares').addColumn('rootIdentity', 'text').execute();
}
