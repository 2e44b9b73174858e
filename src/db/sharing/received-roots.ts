import type { Sql } from '../database.ts';
import type { ReceivedRootRow } from './tables.ts';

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
export async function saveRoot(
  sql: Sql,
  shareId: string,
  changes: Partial<ReceivedRootRow> & Pick<ReceivedRootRow, 'failures' | 'nextTryAt'>,
): Promise<void> {
  await sql
    .insertInto('receivedRoots')
    .values({ shareId, entry: null, openedAt: null, ...changes })
    .onConflict((conflict) => conflict.column('shareId').doUpdateSet(changes))
    .execute();
}

/** Accepted shares whose next try is due, longest overdue first. One that was never tried is due at `createdBefore`. */
export async function sharesToTry(
  sql: Sql,
  { now, createdBefore, limit }: { now: number; createdBefore: number; limit: number },
): Promise<{ id: string; peer: string }[]> {
  return sql
    .selectFrom('receivedShares')
    .leftJoin('receivedRoots', 'receivedRoots.shareId', 'receivedShares.id')
    .select(['id', 'peer'])
    .where((is) => is.and([is('state', '=', 'live'), is('taken', '=', 1)]))
    .where((is) => is.or([is('expiresAt', 'is', null), is('expiresAt', '>', now)]))
    .where((is) =>
      is.or([is('nextTryAt', '<=', now), is.and([is('nextTryAt', 'is', null), is('createdAt', '<=', createdBefore)])]),
    )
    .orderBy(({ fn }) => fn.coalesce('nextTryAt', 'createdAt'))
    .limit(limit)
    .execute();
}
