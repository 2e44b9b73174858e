import type { Sql } from '../database.ts';
import type { Channel } from './messages.ts';
import { LIVE_STATES } from './sent.ts';
import type { FollowedPeerRow, SeenRow } from './tables.ts';

export async function readCursor(sql: Sql, { peer, type }: Channel): Promise<number> {
  const query = sql.selectFrom('journalCursors').select('journalId').where('peer', '=', peer).where('type', '=', type);
  return (await query.executeTakeFirst())?.journalId ?? 0;
}

export async function writeCursor(sql: Sql, { peer, type }: Channel, journalId: number): Promise<void> {
  await sql
    .insertInto('journalCursors')
    .values({ peer, type, journalId })
    .onConflict((conflict) => conflict.columns(['peer', 'type']).doUpdateSet({ journalId }))
    .execute();
}

export async function seenDigest(sql: Sql, { peer, type }: Channel, journalId: number): Promise<string | undefined> {
  const query = sql.selectFrom('journalSeen').select('digest').where('peer', '=', peer).where('type', '=', type);
  return (await query.where('journalId', '=', journalId).executeTakeFirst())?.digest;
}

/** The numbers above `journalId` that have been applied, ascending. */
export async function seenAbove(
  sql: Sql,
  { peer, type }: Channel,
  journalId: number,
  limit: number,
): Promise<number[]> {
  const query = sql.selectFrom('journalSeen').select('journalId').where('peer', '=', peer).where('type', '=', type);
  const rows = await query.where('journalId', '>', journalId).orderBy('journalId').limit(limit).execute();
  return rows.map((row) => row.journalId);
}

export async function writeSeen(sql: Sql, row: SeenRow): Promise<void> {
  await sql
    .insertInto('journalSeen')
    .values(row)
    .onConflict((conflict) => conflict.columns(['peer', 'type', 'journalId']).doUpdateSet({ digest: row.digest }))
    .execute();
}

/** Forgets the numbers above `above`, up to and with `upTo`. */
export async function forgetSeen(sql: Sql, { peer, type }: Channel, above: number, upTo: number): Promise<void> {
  const query = sql.deleteFrom('journalSeen').where('peer', '=', peer).where('type', '=', type);
  await query.where('journalId', '>', above).where('journalId', '<=', upTo).execute();
}

export function findFollowed(sql: Sql, peer: string): Promise<FollowedPeerRow | undefined> {
  return sql.selectFrom('followedPeers').selectAll().where('peer', '=', peer).executeTakeFirst();
}

export async function follow(sql: Sql, peer: string, server: string, dueAt: number): Promise<void> {
  await sql
    .insertInto('followedPeers')
    .values({ peer, server, dueAt, replayedAt: 0, failures: 0, fullWanted: 0 })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

export async function updateFollowed(sql: Sql, peer: string, changes: Partial<FollowedPeerRow>): Promise<void> {
  await sql.updateTable('followedPeers').set(changes).where('peer', '=', peer).execute();
}

/** Stops polling the peers that keep failing and have no live share with us. Their cursors stay. */
export async function unfollowGone(sql: Sql, failures: number): Promise<void> {
  await sql
    .deleteFrom('followedPeers')
    .where('failures', '>=', failures)
    .where('peer', 'not in', sql.selectFrom('receivedShares').select('peer').distinct().where('state', '=', 'live'))
    .where('peer', 'not in', sql.selectFrom('sentShares').select('peer').distinct().where('state', 'in', LIVE_STATES))
    .execute();
}

/** Forgets the journals of peers that have brought us no share and no contact, and that we have never written to. */
export async function forgetUnknownPeers(sql: Sql): Promise<void> {
  // The numbers of shares outlast the shares, but not the peer's own row, since only those rows are limited.
  const hadShares = sql
    .selectFrom('journalSeen')
    .select('peer')
    .distinct()
    .where('type', '=', 'share')
    .where('peer', 'in', sql.selectFrom('peers').select('host'));
  for (const table of ['followedPeers', 'journalCursors', 'journalSeen'] as const) {
    await sql
      .deleteFrom(table)
      .where('peer', 'not in', sql.selectFrom('channels').select('peer'))
      .where('peer', 'not in', sql.selectFrom('receivedShares').select('peer').distinct())
      .where('peer', 'not in', hadShares)
      .where('peer', 'not in', sql.selectFrom('contacts').select('host').distinct())
      .execute();
  }
}

/** Makes a replay due, of one peer or of all. */
export async function wantReplay(sql: Sql, peer: string | undefined, full: boolean): Promise<void> {
  const query = sql
    .updateTable('followedPeers')
    .set((row) => ({ dueAt: 0, fullWanted: row('fullWanted', '+', full ? 1 : 0) }));
  await (peer === undefined ? query : query.where('peer', '=', peer)).execute();
}

/** Calls for a full replay that came during this one stay. */
export async function answerFullWanted(sql: Sql, { peer, fullWanted }: FollowedPeerRow): Promise<void> {
  await sql
    .updateTable('followedPeers')
    .set({ fullWanted: 0 })
    .where('peer', '=', peer)
    .where('fullWanted', '=', fullWanted)
    .execute();
}

/** `familiar` peers are those that we have had a message for. */
export function duePeers(
  sql: Sql,
  { familiar, now, replayedBefore }: { familiar: boolean; now: number; replayedBefore: number },
  limit: number,
): Promise<FollowedPeerRow[]> {
  return sql
    .selectFrom('followedPeers')
    .selectAll()
    .where('dueAt', '<=', now)
    .where('replayedAt', '<=', replayedBefore)
    .where('peer', familiar ? 'in' : 'not in', sql.selectFrom('channels').select('peer'))
    .orderBy('replayedAt')
    .limit(limit)
    .execute();
}
