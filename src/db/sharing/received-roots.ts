import type { Sql } from '../database.ts';
import type { ReceivedRootRow } from './tables.ts';

export type RootChanges = Partial<ReceivedRootRow> & Pick<ReceivedRootRow, 'failures' | 'nextTryAt'>;

const IDS_PER_QUERY = 1000;

export async function findRoots(sql: Sql, shareIds: readonly string[]): Promise<Map<string, ReceivedRootRow>> {
  const roots = new Map<string, ReceivedRootRow>();
  for (let start = 0; start < shareIds.length; start += IDS_PER_QUERY) {
    const ids = shareIds.slice(start, start + IDS_PER_QUERY);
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
  readonly now: number;
  /** A share that was never tried is due if it arrived before this. */
  readonly createdBefore: number;
  readonly exceptPeers: readonly string[];
  readonly limit: number;
}

/** Accepted shares whose next try is due, longest overdue first. */
export function sharesToTry(sql: Sql, query: TryQuery): Promise<{ id: string; peer: string }[]> {
  const { now, createdBefore, exceptPeers, limit } = query;
  return sql
    .selectFrom('receivedShares')
    .leftJoin('receivedRoots', 'receivedRoots.shareId', 'receivedShares.id')
    .select(['id', 'peer'])
    .where((is) => is.and({ state: 'live', taken: 1 }))
    .$if(exceptPeers.length > 0, (shares) => shares.where('peer', 'not in', exceptPeers))
    .where((is) =>
      is.or([is('nextTryAt', '<=', now), is.and([is('nextTryAt', 'is', null), is('createdAt', '<=', createdBefore)])]),
    )
    .orderBy(({ fn }) => fn.coalesce('nextTryAt', 'createdAt'))
    .limit(limit)
    .execute();
}
