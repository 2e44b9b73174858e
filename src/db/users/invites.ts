import type { Sql } from '../database.ts';
import type { InviteRow } from './tables.ts';

export function findInvite(sql: Sql, tokenHash: string): Promise<InviteRow | undefined> {
  return sql.selectFrom('invites').selectAll().where('tokenHash', '=', tokenHash).executeTakeFirst();
}

export function listInvites(sql: Sql, user: string): Promise<InviteRow[]> {
  return sql.selectFrom('invites').selectAll().where('user', '=', user).orderBy('createdAt', 'desc').execute();
}

export async function insertInvite(sql: Sql, row: InviteRow): Promise<void> {
  await sql.insertInto('invites').values(row).execute();
}

/** Marks an invite as accepted. Returns false if it has been revoked, or if another caller was first. */
export async function claimInvite(sql: Sql, id: string, acceptedBy: string): Promise<boolean> {
  const query = sql.updateTable('invites').set({ acceptedBy }).where('id', '=', id).where('acceptedBy', 'is', null);
  return (await query.executeTakeFirst()).numUpdatedRows > 0n;
}

export async function deleteOpenInvite(sql: Sql, user: string, id: string): Promise<boolean> {
  const query = sql.deleteFrom('invites').where('user', '=', user).where('id', '=', id).where('acceptedBy', 'is', null);
  return (await query.executeTakeFirst()).numDeletedRows > 0n;
}

export async function deleteOpenInvites(sql: Sql): Promise<void> {
  await sql.deleteFrom('invites').where('acceptedBy', 'is', null).execute();
}

export async function deleteInvites(sql: Sql, user: string, expiredBefore = Number.MAX_SAFE_INTEGER): Promise<void> {
  await sql.deleteFrom('invites').where('user', '=', user).where('expiresAt', '<', expiredBefore).execute();
}
