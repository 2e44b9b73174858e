import { connectDatabase, databaseLocation } from '../../src/db/database.ts';
import { silentLog } from '../../src/lib/log.ts';

/** Every row of every table, in a fixed order, from the database that a configuration names. */
export async function dump(config) {
  const db = await connectDatabase(databaseLocation(config), silentLog, { readonly: true });
  try {
    const tables = {};
    for (const table of await db.engine.tableNames(db.sql)) {
      const rows = await db.sql.selectFrom(table).selectAll().execute();
      tables[table] = rows.sort((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1));
    }
    return tables;
  } finally {
    await db.close();
  }
}
