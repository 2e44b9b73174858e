import type { Sql } from '../database.ts';
import type { SigningKeyRow } from './tables.ts';

export function listSigningKeys(sql: Sql): Promise<SigningKeyRow[]> {
  return sql.selectFrom('signingKeys').selectAll().orderBy('createdAt', 'desc').execute();
}

export async function insertSigningKey(sql: Sql, row: SigningKeyRow): Promise<void> {
  await sql.insertInto('signingKeys').values(row).execute();
}

export async function deleteSigningKeys(sql: Sql, type: SigningKeyRow['type']): Promise<void> {
  await sql.deleteFrom('signingKeys').where('type', '=', type).execute();
}

/** Takes the Ed25519 key out of use, and deletes those that are no longer published. */
export async function retireSigningKey(sql: Sql, now: number, publishedUntil: number): Promise<void> {
  await sql.deleteFrom('signingKeys').where('publishedUntil', '<=', now).execute();
  await sql
    .updateTable('signingKeys')
    .set({ publishedUntil })
    .where('type', '=', 'ed25519')
    .where('publishedUntil', 'is', null)
    .execute();
}
