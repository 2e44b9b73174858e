import { hash } from 'node:crypto';
import type { Sql } from '../database.ts';
import type { CopyItemRow } from './tables.ts';

export type NewItem = Omit<CopyItemRow, 'jobId' | 'key' | 'reason' | 'details'> & { reason?: string; details?: string };

export type Sizes = { readonly upTo: number } | { readonly above: number };

export function keyOf(path: string): string {
  return hash('sha256', path).slice(0, 32);
}

/**
 * Inserts items, and returns the new ones. Repeats occur when a folder is listed again, or a peer lists a name twice.
 */
export function insertItems(
  sql: Sql,
  jobId: string,
  items: readonly NewItem[],
): Promise<Pick<CopyItemRow, 'state' | 'size'>[]> {
  return sql
    .insertInto('copyItems')
    .values(
      items.map(({ path, state, depth, size, reason = null, details = null }) => ({
        jobId,
        key: keyOf(path),
        path,
        state,
        depth,
        size,
        reason,
        details,
      })),
    )
    .onConflict((conflict) => conflict.doNothing())
    .returning(['state', 'size'])
    .execute();
}

export async function pathBytesOf(sql: Sql, jobId: string): Promise<number> {
  const { bytes } = await sql
    .selectFrom('copyItems')
    .select(({ fn }) => fn.sum(fn('octet_length', ['path'])).as('bytes'))
    .where('jobId', '=', jobId)
    .executeTakeFirstOrThrow();
  return Number(bytes);
}

export async function leastDepth(sql: Sql, jobId: string, state: CopyItemRow['state']): Promise<number | undefined> {
  const query = sql.selectFrom('copyItems').select('depth').where('jobId', '=', jobId).where('state', '=', state);
  return (await query.orderBy('depth').limit(1).executeTakeFirst())?.depth;
}

/** One page, in the order of `key`. With `sizes`, only items up to that size, or only those above it or of unknown size. */
export function itemsAfter(
  sql: Sql,
  { jobId, states, depth, key }: Pick<CopyItemRow, 'jobId' | 'depth' | 'key'> & { states: CopyItemRow['state'][] },
  limit: number,
  sizes?: Sizes,
): Promise<CopyItemRow[]> {
  let items = sql.selectFrom('copyItems');
  if (sizes && 'upTo' in sizes) items = items.where('size', '<=', sizes.upTo);
  else if (sizes) items = items.where((is) => is.or([is('size', '>', sizes.above), is('size', 'is', null)]));
  return items
    .selectAll()
    .where('jobId', '=', jobId)
    .where('state', 'in', states)
    .where('depth', '=', depth)
    .where('key', '>', key)
    .orderBy('key')
    .limit(limit)
    .execute();
}

export async function markListed(sql: Sql, jobId: string, keys: readonly string[]): Promise<void> {
  await sql
    .updateTable('copyItems')
    .set({ state: 'folder' })
    .where('jobId', '=', jobId)
    .where('key', 'in', keys)
    .execute();
}

export async function markItem(
  sql: Sql,
  { jobId, key }: CopyItemRow,
  state: 'failed' | 'kept',
  reason: string,
): Promise<void> {
  const changes = { state, depth: 0, reason, details: null };
  await sql.updateTable('copyItems').set(changes).where('jobId', '=', jobId).where('key', '=', key).execute();
}

export async function deleteItems(sql: Sql, jobId: string, keys: readonly string[]): Promise<void> {
  await sql.deleteFrom('copyItems').where('jobId', '=', jobId).where('key', 'in', keys).execute();
}

export async function deleteOpenItems(sql: Sql, jobId: string): Promise<void> {
  await sql.deleteFrom('copyItems').where('jobId', '=', jobId).where('state', 'not in', ['failed', 'kept']).execute();
}

export async function deleteAllItems(sql: Sql, jobId: string): Promise<void> {
  await sql.deleteFrom('copyItems').where('jobId', '=', jobId).execute();
}
