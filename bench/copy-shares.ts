// Fills a stopped sidecar's database with copies of its real rows. Making each share through the API would take hours.
import Sqlite from 'better-sqlite3';
import { databaseLocation } from '../src/db/database.ts';
import { rootKeyOf } from '../src/db/sharing/sent.ts';

/** SQL that makes a column's value unique for copy number `i`, in no order, as real ids are. */
export const unique = (column: string) => `printf('%08x', i * 2654435761 % 4294967296) || substr("${column}", 9)`;

/** The columns of a copied sent share, which is of `/folder-i` in the home of `user`. */
export function sentCopy(user: string) {
  return {
    ...Object.fromEntries(['id', 'key', 'secretHash'].map((column) => [column, unique(column)])),
    user,
    space: `'home:' || ${user}`,
    name: "'folder-' || i",
    path: "'/folder-' || i",
    rootKey: `rootKeyOf('home:' || ${user}, 'folder-' || i)`,
    rootIdentity: 'null',
    createdAt: 'createdAt - i',
  };
}

/** `copy` adds `count` copies of a table's first row. Each of `changes` is SQL that may use the copy's number, `i`. */
export function fillDatabase<Result>(sidecar, fill: (copy, db: Sqlite.Database) => Result) {
  const db = new Sqlite(databaseLocation(sidecar.input));
  for (const pragma of ['journal_mode = OFF', 'synchronous = OFF', 'cache_size = -300000']) db.pragma(pragma);
  db.function('rootKeyOf', (space: string, name: string) => rootKeyOf({ space, path: [name] }));

  function copy(table: string, count: number, changes: Record<string, string>) {
    const columns = db.pragma(`table_info("${table}")`).map(({ name }) => changes[name] ?? `"${name}"`);
    // Building an index afterwards is several times faster than keeping it up.
    const indexes = db.prepare("select name, sql from sqlite_master where type = 'index' and tbl_name = ?").all(table);
    const own = indexes.filter(({ sql }) => sql !== null);
    for (const { name } of own) db.exec(`drop index "${name}"`);
    db.exec(`create temp table original as select * from "${table}" limit 1`);
    db.exec(`with recursive numbers(i) as (select 1 union all select i + 1 from numbers where i < ${count})
      insert into "${table}" select ${columns.join(', ')} from numbers, original where i <= ${count}`);
    db.exec('drop table original');
    for (const { sql } of own) db.exec(sql);
  }

  try {
    return fill(copy, db);
  } finally {
    db.close();
  }
}
