import type { Sql } from '../database.ts';
import type { PeerTokenRow } from './tables.ts';

export function findPeerToken(sql: Sql, shareId: string): Promise<PeerTokenRow | undefined> {
  return sql.selectFrom('peerTokens').selectAll().where('shareId', '=', shareId).executeTakeFirst();
}

export async function savePeerToken(sql: Sql, row: PeerTokenRow): Promise<void> {
  await sql
    .insertInto('peerTokens')
    .values(row)
    .onConflict((conflict) => conflict.column('shareId').doUpdateSet(row))
    .execute();
}

export async function deleteLapsedPeerTokens(sql: Sql, now: number): Promise<void> {
  await sql.deleteFrom('peerTokens').where('expiresAt', '<=', now).execute();
}
