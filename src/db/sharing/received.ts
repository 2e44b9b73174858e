import { sql as raw, type SelectQueryBuilder } from 'kysely';
import type { Sql, Transaction } from '../database.ts';
import type { Tables } from '../tables.ts';
import type { EarlyNoticeRow, InboxEntryRow, ReceivedNameRow, ReceivedShareRow } from './tables.ts';

/** Announced with a share's id when its state, its rights or an entry for it has changed. */
export const RECEIVED_TOPIC = 'received';

function shares(sql: Sql): SelectQueryBuilder<Tables, 'receivedShares', ReceivedShareRow> {
  return sql.selectFrom('receivedShares').selectAll();
}

/** Selects the live shares of the peer in an outer query's `column`, for use with `exists`. */
export function liveOfPeerIn(sql: Sql, column: 'peers.host' | 'followedPeers.peer'): ReturnType<typeof shares> {
  return shares(sql).where('receivedShares.peer', '=', raw.ref<string>(column)).where('state', '=', 'live');
}

export async function insertReceived(sql: Sql, row: ReceivedShareRow): Promise<void> {
  await sql.insertInto('receivedShares').values(row).execute();
}

export async function updateReceived(sql: Sql, id: string, changes: Partial<ReceivedShareRow>): Promise<void> {
  await sql.updateTable('receivedShares').set(changes).where('id', '=', id).execute();
}

/** Updates a share and clears it from every replica's caches. Use it for a change to who may open it, or how. */
export async function changeReceived(tx: Transaction, id: string, changes: Partial<ReceivedShareRow>): Promise<void> {
  await updateReceived(tx.sql, id, changes);
  tx.announce(RECEIVED_TOPIC, id);
}

export function findReceived(sql: Sql, by: 'id' | 'fingerprint', value: string): Promise<ReceivedShareRow | undefined> {
  return shares(sql).where(by, '=', value).executeTakeFirst();
}

export interface ProviderQuery {
  readonly providerId: string;
  readonly peer?: string;
  readonly secretHash?: string;
}

/** A `providerId` is unique only on its own host, and some peers repeat theirs. */
export function receivedWithId(
  sql: Sql,
  { providerId, peer, secretHash }: ProviderQuery,
  limit: number,
): Promise<ReceivedShareRow[]> {
  let query = shares(sql).where('providerId', '=', providerId);
  if (peer !== undefined) query = query.where('peer', '=', peer);
  if (secretHash !== undefined) query = query.where('secretHash', '=', secretHash);
  return query.orderBy('taken', 'desc').limit(limit).execute();
}

export function liveFrom(sql: Sql, peer: string): Promise<Pick<ReceivedShareRow, 'id' | 'fingerprint' | 'owner'>[]> {
  const query = sql.selectFrom('receivedShares').select(['id', 'fingerprint', 'owner']);
  return query.where('peer', '=', peer).where('state', '=', 'live').execute();
}

export function newestNumbered(sql: Sql, peer: string, owner: string, limit: number): Promise<ReceivedShareRow[]> {
  const query = shares(sql).where((is) => is.and({ peer, owner, state: 'live', numbered: 1 }));
  return query.orderBy('createdAt', 'desc').limit(limit).execute();
}

export function receivedFor(
  sql: Sql,
  shareType: ReceivedShareRow['shareType'],
  recipients: readonly string[],
  ended: { limit: number } | undefined,
): Promise<ReceivedShareRow[]> {
  if (recipients.length === 0) return Promise.resolve([]);
  const query = shares(sql).where('recipient', 'in', recipients).where('shareType', '=', shareType);
  if (!ended) return query.where('state', '=', 'live').execute();
  return query.where('state', '!=', 'live').orderBy('endedAt', 'desc').limit(ended.limit).execute();
}

export type PendingScope = Partial<Pick<ReceivedShareRow, 'peer' | 'recipient' | 'shareType' | 'signed'>>;

/** How many shares wait for an answer, counting no further than `limit`. */
export async function countPending(sql: Sql, of: PendingScope, limit: number): Promise<number> {
  const pending = sql
    .selectFrom('receivedShares')
    .select('answered')
    .where((is) => is.and({ ...of, state: 'live', answered: 0 }))
    .limit(limit);
  const query = sql.selectFrom(pending.as('pending')).select(({ fn }) => fn.countAll<number>().as('count'));
  return (await query.executeTakeFirstOrThrow()).count;
}

export function lapsedPending(sql: Sql, of: PendingScope, now: number, limit: number): Promise<ReceivedShareRow[]> {
  const pending = shares(sql).where((is) => is.and({ ...of, state: 'live', answered: 0 }));
  return pending.where('expiresAt', '<=', now).limit(limit).execute();
}

export function lapsedReceived(sql: Sql, before: number, limit: number): Promise<ReceivedShareRow[]> {
  return shares(sql).where('state', '=', 'live').where('expiresAt', '<=', before).limit(limit).execute();
}

/** After a restore the peer's numbers start lower, and would all look older than the last change. */
export async function forgetChangesAbove(sql: Sql, peer: string, journalId: number): Promise<void> {
  await sql
    .updateTable('receivedShares')
    .set({ changeId: 0 })
    .where('peer', '=', peer)
    .where('changeId', '>', journalId)
    .execute();
}

/**
 * Deletes shares that their sender ended: those before `before`, and all but the newest `keep` that nobody took. The
 * names of accepted ones stay taken. The others never were folders, and any server can send them without end.
 */
export async function pruneEnded(sql: Sql, before: number, keep: number): Promise<void> {
  const ended = sql.selectFrom('receivedShares').where('state', 'in', ['revoked', 'expired']);
  const untaken = ended.where('taken', '=', 0);
  const edge = await untaken.select('endedAt').orderBy('endedAt', 'desc').limit(1).offset(keep).executeTakeFirst();
  for (const query of [ended.where('endedAt', '<', before), untaken.where('endedAt', '<=', edge?.endedAt ?? 0)]) {
    await sql
      .deleteFrom('receivedNames')
      .where('shareId', 'in', query.where('taken', '=', 0).select('id'))
      .execute();
    await sql.deleteFrom('receivedRoots').where('shareId', 'in', query.select('id')).execute();
    await sql.deleteFrom('inboxEntries').where('shareId', 'in', query.select('id')).execute();
    await sql.deleteFrom('receivedShares').where('id', 'in', query.select('id')).execute();
  }
}

export function findEntry(
  sql: Sql,
  user: string,
  by: 'shareId' | 'folderKey',
  value: string,
): Promise<InboxEntryRow | undefined> {
  return sql.selectFrom('inboxEntries').selectAll().where('user', '=', user).where(by, '=', value).executeTakeFirst();
}

export function entriesOf(sql: Sql, user: string): Promise<InboxEntryRow[]> {
  return sql.selectFrom('inboxEntries').selectAll().where('user', '=', user).execute();
}

/** False if the user has an entry for the share already, or another with this folder name. */
export async function insertEntry(sql: Sql, row: InboxEntryRow): Promise<boolean> {
  const query = sql
    .insertInto('inboxEntries')
    .values(row)
    .onConflict((conflict) => conflict.doNothing());
  return (await query.returning('shareId').execute()).length > 0;
}

export async function updateEntry(
  { sql, announce }: Transaction,
  { shareId, user }: InboxEntryRow,
  changes: Partial<InboxEntryRow>,
): Promise<void> {
  await sql.updateTable('inboxEntries').set(changes).where('shareId', '=', shareId).where('user', '=', user).execute();
  announce(RECEIVED_TOPIC, shareId);
}

/** Frees the folder names of an ended share, so that its users can choose them for another share. */
export async function releaseFolderKeys(sql: Sql, shareId: string): Promise<void> {
  await sql.updateTable('inboxEntries').set({ folderKey: null }).where('shareId', '=', shareId).execute();
}

/** Those of `folderKeys` that the user has, or has ever had, a share under. */
export async function usedNames(sql: Sql, user: string, folderKeys: readonly string[]): Promise<Set<string>> {
  const names = sql.selectFrom('receivedNames').select('folderKey').where('user', '=', user);
  return new Set((await names.where('folderKey', 'in', folderKeys).execute()).map((row) => row.folderKey));
}

export async function insertName(sql: Sql, row: ReceivedNameRow): Promise<void> {
  await sql
    .insertInto('receivedNames')
    .values(row)
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

export async function deleteEntries({ sql, announce }: Transaction, user: string): Promise<void> {
  await sql.deleteFrom('inboxEntries').where('user', '=', user).execute();
  await sql.deleteFrom('receivedNames').where('user', '=', user).execute();
  announce(RECEIVED_TOPIC, '');
}

/** False where the peer has `limit` notices stored already. */
export async function insertNotice(sql: Sql, row: EarlyNoticeRow, limit: number): Promise<boolean> {
  const ofPeer = sql.selectFrom('earlyNotices').select('peer').where('peer', '=', row.peer);
  if (
    await ofPeer
      .limit(1)
      .offset(limit - 1)
      .executeTakeFirst()
  )
    return false;
  await sql.insertInto('earlyNotices').values(row).execute();
  return true;
}

export function noticesFor(sql: Sql, peer: string, providerId: string): Promise<EarlyNoticeRow[]> {
  const query = sql
    .selectFrom('earlyNotices')
    .selectAll()
    .where('peer', '=', peer)
    .where('providerId', '=', providerId);
  return query.orderBy('createdAt').execute();
}

/** Deletes the notices from before `before`, and all but the newest `keep` from peers that we have never written to. */
export async function pruneNotices(sql: Sql, before: number, keep: number): Promise<void> {
  await sql.deleteFrom('earlyNotices').where('createdAt', '<', before).execute();
  const familiar = sql.selectFrom('channels').select('peer');
  const newest = sql
    .selectFrom('earlyNotices')
    .select('id')
    .where('peer', 'not in', familiar)
    .orderBy('createdAt', 'desc');
  await sql
    .deleteFrom('earlyNotices')
    .where('peer', 'not in', familiar)
    .where('id', 'not in', newest.limit(keep))
    .execute();
}
