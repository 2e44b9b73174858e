import type { Sql } from '../database.ts';
import type { StoreLoginRow } from './tables.ts';

export function findLogin(sql: Sql, user: string): Promise<StoreLoginRow | undefined> {
  return sql.selectFrom('storeLogins').selectAll().where('user', '=', user).executeTakeFirst();
}

export async function saveLogin(sql: Sql, row: StoreLoginRow): Promise<void> {
  await sql
    .insertInto('storeLogins')
    .values(row)
    .onConflict((conflict) => conflict.column('user').doUpdateSet(row))
    .execute();
}

/** Updates a login only if it still has this password. Returns whether it did. */
export async function changeLogin(
  sql: Sql,
  { user, password }: StoreLoginRow,
  changes: Partial<StoreLoginRow>,
): Promise<boolean> {
  const query = sql.updateTable('storeLogins').set(changes).where('user', '=', user).where('password', '=', password);
  return (await query.executeTakeFirst()).numUpdatedRows > 0;
}

export async function deleteLogin(sql: Sql, user: string): Promise<void> {
  await sql.deleteFrom('storeLogins').where('user', '=', user).execute();
}
