import { type Kysely, PostgresAdapter, sql } from 'kysely';
import { pathFromText } from '../../dav/path.ts';
import { rootKeyOf } from '../sharing/sent.ts';

interface Shares {
  sentShares: { id: string; user: string; path: string; space: string; rootKey: string; secret: string | null };
}

/** Every share so far lies in its owner's home. Where users have one home together, the next start says so. */
export async function up(unknown: Kysely<unknown>): Promise<void> {
  const db = unknown as Kysely<Shares>;
  const table = db.schema.alterTable('sentShares');
  await table.addColumn('space', 'text', (column) => column.notNull().defaultTo('')).execute();
  for (const name of ['sender', 'heldFor', 'formerPath']) await table.addColumn(name, 'text').execute();
  await table.addColumn('missingSince', 'bigint').execute();
  await db.schema.createIndex('sentSharesMissingSince').on('sentShares').column('missingSince').execute();
  await db.schema.createIndex('sentSharesSpace').on('sentShares').column('space').execute();
  // A range of keys must be a range of bytes. Danish, for one, sorts "aa" after "z".
  if (db.getExecutor().adapter instanceof PostgresAdapter)
    await sql`alter table "sentShares" alter column "rootKey" type text collate "C"`.execute(db);

  await db.updateTable('sentShares').set({ space: sql`'home:' || "user"` }).execute();
  const live = db.selectFrom('sentShares').select(['id', 'space', 'path']).where('secret', 'is not', null);
  for (const { id, space, path } of await live.execute()) {
    const rootKey = rootKeyOf({ space, path: pathFromText(path) });
    await db.updateTable('sentShares').set({ rootKey }).where('id', '=', id).execute();
  }
}
