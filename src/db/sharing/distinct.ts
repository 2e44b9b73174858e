import { sql as raw } from 'kysely';
import type { Sql } from '../database.ts';
import type { Tables } from '../tables.ts';

/**
 * The values of a column that leads an index, with one look-up for each. `select distinct` reads the whole index on both
 * databases, however few values it has.
 */
export async function* distinctValues<Table extends keyof Tables>(
  sql: Sql,
  table: Table,
  column: keyof Tables[Table] & string,
): AsyncGenerator<string> {
  const [from, of] = [raw.table(table), raw.ref(column)];
  for (let last = ''; ; ) {
    const query = raw<{ next: string | null }>`select min(${of}) as next from ${from} where ${of} > ${last}`;
    const next = (await query.execute(sql)).rows[0]?.next;
    if (!next) return;
    yield next;
    last = next;
  }
}
