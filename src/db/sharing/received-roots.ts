import { inBatches } from '../batches.ts';
import type { Sql } from '../database.ts';
import type { ReceivedRootRow } from './tables.ts';

export type RootChanges = Partial<ReceivedRootRow> & Pick<ReceivedRootRow, 'failures' | 'nextTryAt'>;

export async function findRoots(sql: Sql, shareIds: readonly string[]): Promise<Map<string, ReceivedRootRow>> {
  const roots = new Map<string, ReceivedRootRow>();
  for (const ids of inBatches(shareIds)) {
    for (const row of await sql.selectFrom('receivedRoots').selectAll().where('shareId', 'in', ids).execute())
      roots.set(row.shareId, row);
  }
  return roots;
}

/** Sets the given columns, and makes the row if need be. */
export async function saveRoot(sql: Sql, shareId: string, changes: RootChanges): Promise<void> {
  await sql
    .insertInto('receivedRoots')
    .values({ shareId, entry: null, openedAt: null, ...changes })
    .onConflict((conflict) => conflict.column('shareId').doUpdateSet(changes))
    .execute();
}

export interface TryQuery {
  /** The `lastId` of the previous round. */
  readonly afterId: string;
  readonly now: number;
  /** A share that was never tried is due if it arrived before this. */
  readonly createdBefore: number;
  readonly exceptPeers: readonly string[];
  readonly limit: number;
}

/**
 * Of the next `limit` shares, the accepted ones whose next try is due, longest overdue first. A round therefore
 * costs the same with any number of shares. `lastId` is empty at the end of the table.
 */
export async function sharesToTry(
  sql: Sql,
  { afterId, now, createdBefore, exceptPeers, limit }: TryQuery,
): Promise<{ due: { id: string; peer: string }[]; lastId: string }> {
  const page = await sql
    .selectFrom('receivedShares')
    .leftJoin('receivedRoots', 'receivedRoots.shareId', 'receivedShares.id')
    .select(['id', 'peer', 'state', 'taken', 'createdAt', 'nextTryAt'])
    .where('id', '>', afterId)
    .orderBy('id')
    .limit(limit)
    .execute();
  const due = page
    .filter(({ state, taken, peer }) => state === 'live' && taken === 1 && !exceptPeers.includes(peer))
    .filter(({ nextTryAt, createdAt }) => (nextTryAt === null ? createdAt <= createdBefore : nextTryAt <= now))
    .sort((a, b) => (a.nextTryAt ?? a.createdAt) - (b.nextTryAt ?? b.createdAt));
  return { due, lastId: page[limit - 1]?.id ?? '' };
}
