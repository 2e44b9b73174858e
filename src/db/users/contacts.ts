import type { Sql, Transaction } from '../database.ts';
import type { ContactRow } from './tables.ts';

/** The event topic that announces each user who gains or loses a contact. */
export const CONTACTS_TOPIC = 'contacts';

type Filter = Partial<Pick<ContactRow, 'user' | 'address' | 'host' | 'tokenHash' | 'journaled'>>;
export type NarrowFilter = Filter & ({ user: string } | { address: string });

export function findContacts(sql: Sql, filter: Filter): Promise<ContactRow[]> {
  return sql
    .selectFrom('contacts')
    .selectAll()
    .where((where) => where.and(filter))
    .execute();
}

/** Inserts a contact. If the user has it already, applies `change`, or does nothing without one. */
export async function upsertContact(tx: Transaction, row: ContactRow, change?: Partial<ContactRow>): Promise<void> {
  await tx.sql
    .insertInto('contacts')
    .values(row)
    .onConflict((conflict) =>
      change ? conflict.columns(['user', 'address']).doUpdateSet(change) : conflict.doNothing(),
    )
    .execute();
  tx.announce(CONTACTS_TOPIC, row.user);
}

export async function takeContacts(tx: Transaction, filter: NarrowFilter): Promise<ContactRow[]> {
  const rows = await tx.sql
    .deleteFrom('contacts')
    .where((where) => where.and(filter))
    .returningAll()
    .execute();
  for (const user of new Set(rows.map((row) => row.user))) tx.announce(CONTACTS_TOPIC, user);
  return rows;
}
