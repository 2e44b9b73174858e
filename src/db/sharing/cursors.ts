import type { Sql } from '../database.ts';
import { distinctValues } from './distinct.ts';
import type { Channel } from './messages.ts';
import { liveOfPeerIn } from './received.ts';
import { ENDED_STATES } from './sent.ts';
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

/** Forgets the journal numbers from `above` + 1 to `upTo`. */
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
    .where(({ not, exists }) => not(exists(liveOfPeerIn(sql, 'followedPeers.peer'))))
    .where(({ not, exists, selectFrom }) => {
      const sent = selectFrom('sentShares').select('id').whereRef('sentShares.peer', '=', 'followedPeers.peer');
      return not(exists(sent.where('state', 'not in', ENDED_STATES)));
    })
    .execute();
}

async function isKnownPeer(sql: Sql, peer: string): Promise<boolean> {
  // A share's journal number is kept after the share is deleted. It counts only while the peer has a row in `peers`,
  // because that table alone has a limit on its size.
  const hadShares = sql.selectFrom('journalSeen').select('peer').where('peer', '=', peer).where('type', '=', 'share');
  const signs = [
    sql.selectFrom('channels').select('peer').where('peer', '=', peer),
    sql.selectFrom('receivedShares').select('peer').where('peer', '=', peer),
    sql.selectFrom('contacts').select('host').where('host', '=', peer),
    hadShares.where('peer', 'in', sql.selectFrom('peers').select('host')),
  ];
  const query = sql.selectNoFrom(({ lit }) => lit(1).as('known'));
  return (await query.where(({ or, exists }) => or(signs.map((sign) => exists(sign)))).execute()).length > 0;
}

/** Forgets the journals of peers that have brought us no share and no contact, and that we have never written to. */
export async function forgetUnknownPeers(sql: Sql): Promise<void> {
  for (const table of ['followedPeers', 'journalCursors', 'journalSeen'] as const) {
    for await (const peer of distinctValues(sql, table, 'peer')) {
      if (!(await isKnownPeer(sql, peer))) await sql.deleteFrom(table).where('peer', '=', peer).execute();
    }
  }
}

/** Makes a replay due, of one peer or of all. */
export async function wantReplay(sql: Sql, peer: string | undefined, full: boolean): Promise<void> {
  const query = sql
    .updateTable('followedPeers')
    .set((row) => ({ dueAt: 0, fullWanted: row('fullWanted', '+', full ? 1 : 0) }));
  await (peer === undefined ? query : query.where('peer', '=', peer)).execute();
}

/** Clears the requests for a full replay, unless another has arrived since the row was read. */
export async function answerFullWanted(sql: Sql, { peer, fullWanted }: FollowedPeerRow): Promise<void> {
  await sql
    .updateTable('followedPeers')
    .set({ fullWanted: 0 })
    .where('peer', '=', peer)
    .where('fullWanted', '=', fullWanted)
    .execute();
}

/** The peers whose journal is due to be read. `familiar` selects those to which we have ever queued a message. */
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
