import type { Sql } from '../database.ts';
import type { TrashRow } from './tables.ts';

export async function insertItem(sql: Sql, row: TrashRow): Promise<void> {
  await sql.insertInto('trash').values(row).execute();
}

export function findItem(sql: Sql, id: string): Promise<TrashRow | undefined> {
  return sql.selectFrom('trash').selectAll().where('id', '=', id).executeTakeFirst();
}

export async function setItemState(sql: Sql, id: string, state: TrashRow['state']): Promise<void> {
  await sql.updateTable('trash').set({ state }).where('id', '=', id).execute();
}

/** False if it had gone already. */
export async function deleteItem(sql: Sql, id: string): Promise<boolean> {
  return (await sql.deleteFrom('trash').where('id', '=', id).executeTakeFirst()).numDeletedRows > 0n;
}

export interface ItemQuery {
  readonly pathKey?: string;
  readonly kind?: TrashRow['kind'];
  readonly limit: number;
  readonly offset?: number;
}

/** Newest first. */
export function listItems(
  sql: Sql,
  space: string,
  { pathKey, kind, limit, offset = 0 }: ItemQuery,
): Promise<TrashRow[]> {
  let query = sql.selectFrom('trash').selectAll().where('space', '=', space).where('state', '!=', 'pending');
  if (pathKey) query = query.where('pathKey', '=', pathKey);
  if (kind) query = query.where('kind', '=', kind);
  return query.orderBy('at', 'desc').orderBy('id').limit(limit).offset(offset).execute();
}

/** Oldest first, from `after` up to `before`. */
export function itemsBetween(
  sql: Sql,
  states: readonly TrashRow['state'][],
  after: Pick<TrashRow, 'at' | 'id'>,
  before: number,
  limit: number,
): Promise<TrashRow[]> {
  return sql
    .selectFrom('trash')
    .selectAll()
    .where('state', 'in', states)
    .where('at', '>=', after.at)
    .where('at', '<', before)
    .where((is) => is.or([is('at', '>', after.at), is('id', '>', after.id)]))
    .orderBy('at')
    .orderBy('id')
    .limit(limit)
    .execute();
}

/** The latest version before this one, from `since` on, that the same writer replaced and that is to stay. */
export function earlierVersion(sql: Sql, row: TrashRow, since: number): Promise<TrashRow | undefined> {
  return sql
    .selectFrom('trash')
    .selectAll()
    .where('pathKey', '=', row.pathKey)
    .where('at', '>=', since)
    .where('at', '<', row.at)
    .where('path', '=', row.path)
    .where('by', '=', row.by)
    .where('kind', '=', 'replaced')
    .where('state', '=', 'thinned')
    .orderBy('at', 'desc')
    .executeTakeFirst();
}
