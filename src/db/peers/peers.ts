import { sql as raw } from 'kysely';
import type { Sql } from '../database.ts';
import { liveOfPeerIn } from '../sharing/received.ts';
import { ENDED_STATES } from '../sharing/sent.ts';
import type { PeerRow } from './tables.ts';

export type DiscoveredRow = Pick<PeerRow, 'host' | 'base' | 'discovery' | 'mustSign' | 'called' | 'lastContactAt'>;

export function findPeer(sql: Sql, host: string): Promise<PeerRow | undefined> {
  return sql.selectFrom('peers').selectAll().where('host', '=', host).executeTakeFirst();
}

export async function peerMustSign(sql: Sql, host: string): Promise<boolean> {
  const row = await sql.selectFrom('peers').select('mustSign').where('host', '=', host).executeTakeFirst();
  return row?.mustSign === 1;
}

export function listPeers(sql: Sql, limit: number): Promise<PeerRow[]> {
  return sql.selectFrom('peers').selectAll().orderBy('called', 'desc').orderBy('host').limit(limit).execute();
}

/** `mustSign` and `called` are set but never cleared here, so that the order of replicas' writes does not matter. */
export async function saveDiscovery(sql: Sql, row: DiscoveredRow): Promise<void> {
  const { mustSign, called, ...latest } = row;
  const raised = { ...(mustSign ? { mustSign } : {}), ...(called ? { called } : {}) };
  await sql
    .insertInto('peers')
    .values(row)
    .onConflict((conflict) => conflict.column('host').doUpdateSet({ ...latest, ...raised, unreachableSince: null }))
    .execute();
}

export async function saveContact(sql: Sql, host: string, now: number, refusal?: string): Promise<void> {
  const error = refusal === undefined ? {} : { lastError: refusal, lastErrorAt: now };
  await sql
    .updateTable('peers')
    .set({ called: 1, lastContactAt: now, unreachableSince: null, ...error })
    .where('host', '=', host)
    .execute();
}

export async function saveOutage(sql: Sql, host: string, now: number, lastError: string): Promise<void> {
  await sql
    .updateTable('peers')
    .set({ lastError, lastErrorAt: now, unreachableSince: raw`coalesce("unreachableSince", ${now})` })
    .where('host', '=', host)
    .execute();
}

/**
 * Deletes the peers that we have never called, except the `keep` most recently seen and those with a live signed share.
 */
export async function pruneUncalledPeers(sql: Sql, keep: number): Promise<void> {
  const newest = sql.selectFrom('peers').select('host').where('called', '=', 0).orderBy('lastContactAt', 'desc');
  const sharing = liveOfPeerIn(sql, 'peers.host').where('signed', '=', 1);
  await sql
    .deleteFrom('peers')
    .where('called', '=', 0)
    .where('host', 'not in', newest.limit(keep))
    .where(({ not, exists }) => not(exists(sharing)))
    .execute();
}

/**
 * Deletes the peers that we have called but that none of our users deals with, since anyone can make us call them by
 * offering a journal. Keeps the `keep` most recently seen, and those with a live share that is signed or accepted.
 */
export async function pruneUnfamiliarPeers(sql: Sql, keep: number): Promise<void> {
  const sharing = liveOfPeerIn(sql, 'peers.host').where((is) => is('signed', '=', 1).or('taken', '=', 1));
  const unfamiliar = sql
    .selectFrom('peers')
    .select('host')
    .where('called', '=', 1)
    .where('host', 'not in', sql.selectFrom('channels').select('peer'))
    .where('host', 'not in', sql.selectFrom('contacts').select('host'));
  await sql
    .deleteFrom('peers')
    .where('host', 'in', unfamiliar)
    .where('host', 'not in', unfamiliar.orderBy('lastContactAt', 'desc').limit(keep))
    .where(({ not, exists }) => not(exists(sharing)))
    .execute();
}

/**
 * Also stops polling the peer's journal, which would recreate the row, unless a sent or accepted share is still live.
 */
export async function deletePeer(sql: Sql, host: string): Promise<boolean> {
  const taken = sql
    .selectFrom('receivedShares')
    .select('peer')
    .where((is) => is.and({ peer: host, state: 'live', taken: 1 }));
  const sent = sql
    .selectFrom('sentShares')
    .select('peer')
    .where('peer', '=', host)
    .where('state', 'not in', ENDED_STATES);
  const followed = await sql
    .deleteFrom('followedPeers')
    .where('peer', '=', host)
    .where('peer', 'not in', taken)
    .where('peer', 'not in', sent)
    .executeTakeFirst();
  const known = await sql.deleteFrom('peers').where('host', '=', host).executeTakeFirst();
  return known.numDeletedRows + followed.numDeletedRows > 0n;
}
