import type { Kysely } from 'kysely';

interface Tables {
  stagedUploads: { id: string; owner: string; path: string };
  writeIntents: {
    id: string;
    user: string;
    action: string;
    space: string;
    path: string;
    details: string;
    shares: string;
  };
}

/**
 * A row of `stagedUploads` named either a broken upload or the only copy of something that was being replaced, and did
 * not say which. So what it names is not deleted, but gets a name that shows. Its path is one in the whole store.
 */
export async function up(unknown: Kysely<unknown>): Promise<void> {
  const db = unknown as Kysely<Tables>;
  for (const { id, owner, path } of await db.selectFrom('stagedUploads').selectAll().execute()) {
    const details = JSON.stringify({ isFolder: false, aside: path.split('/').filter(Boolean) });
    const shown = path.replace(/[^/]*$/, `Recovered after a crash ${id.slice(-8)}`);
    const intent = { id, user: owner, action: 'restore', space: 'store', path: shown, details, shares: '[]' };
    await db.insertInto('writeIntents').values(intent).execute();
  }
  await db.schema.dropTable('stagedUploads').execute();
}
