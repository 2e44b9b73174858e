import type { Sql } from '../database.ts';
import type { ContactRow } from './tables.ts';

type Filter = Partial<Pick<ContactRow, 'user' | 'address' | 'host' | 'tokenHash' | 'journaled'>>;

export function findContacts(sql: Sql, filter: Filter): Promise<ContactRow[]> {
  return sql
    .selectFrom('contacts')
    .selectAll()
    .where((where) => where.and(filter))
    .execute();
}

/** `change` is applied where the user has that contact already. */
export async function upsertContact(sql: Sql, row: ContactRow, change?: Partial<ContactRow>): Promise<void> {
  await sql
    .insertInto('contacts')
    .values(row)
    .onConflict((conflict) =>
      change ? conflict.columns(['user', 'address']).doUpdateSet(change) : conflict.doNothing(),
    )
    .execute();
}

export function takeContacts(
  sql: Sql,
  filter: Filter & ({ user: string } | { address: string }),
): Promise<ContactRow[]> {
  return sql
    .deleteFrom('contacts')
    .where((where) => where.and(filter))
    .returningAll()
    .execute();
}
