import type { ExpressionBuilder, ExpressionWrapper, SqlBool } from 'kysely';
import type { Sql } from '../database.ts';
import type { Tables } from '../tables.ts';
import type { ActivityRow } from './tables.ts';

export async function insertActivity(sql: Sql, row: ActivityRow): Promise<void> {
  await sql.insertInto('activity').values(row).execute();
}

export function findActivity(sql: Sql, id: string): Promise<ActivityRow | undefined> {
  return sql.selectFrom('activity').selectAll().where('id', '=', id).executeTakeFirst();
}

export async function updateActivity(sql: Sql, id: string, changes: Partial<ActivityRow>): Promise<void> {
  await sql.updateTable('activity').set(changes).where('id', '=', id).execute();
}

export function lastChangeAt(sql: Sql, ...pathKeys: string[]): Promise<ActivityRow | undefined> {
  const rows = sql.selectFrom('activity').selectAll().where('pathKey', 'in', pathKeys);
  return rows.orderBy('position', 'desc').limit(1).executeTakeFirst();
}

/** What a share's recipient did, newest first. */
export function listActivity(sql: Sql, shareId: string, limit: number, offset: number): Promise<ActivityRow[]> {
  const rows = sql.selectFrom('activity').selectAll().where('shareId', '=', shareId).where('rollbackId', 'is', null);
  return rows.orderBy('position', 'desc').limit(limit).offset(offset).execute();
}

/** The changes that a rollback takes back: a recipient's since a time, or those of an earlier rollback. */
export type Changes = { readonly shareId: string; readonly before: number } & (
  | { readonly since: number }
  | { readonly rollbackId: string }
);

function among(
  changes: Changes,
): (is: ExpressionBuilder<Tables, 'activity'>) => ExpressionWrapper<Tables, 'activity', SqlBool> {
  return (is) =>
    is.and([
      is('shareId', '=', changes.shareId),
      is('position', '<', changes.before),
      is('action', '!=', 'read'),
      is('undone', '=', 0),
      ...('since' in changes
        ? [is('position', '>=', changes.since * 1000), is('undoes', '=', 0)]
        : [is('rollbackId', '=', changes.rollbackId)]),
    ]);
}

/** Newest first. */
export function listChanges(sql: Sql, changes: Changes, limit: number): Promise<ActivityRow[]> {
  return sql
    .selectFrom('activity')
    .selectAll()
    .where(among(changes))
    .orderBy('position', 'desc')
    .limit(limit)
    .execute();
}

export async function markUndone(sql: Sql, changes: Changes): Promise<void> {
  await sql.updateTable('activity').set({ undone: 1 }).where(among(changes)).execute();
}

/** Whether somebody else has changed the same path after this change. */
export async function isOverridden(
  sql: Sql,
  row: Pick<ActivityRow, 'pathKey' | 'position' | 'shareId'>,
): Promise<boolean> {
  const later = await sql
    .selectFrom('activity')
    .select('id')
    .where('pathKey', '=', row.pathKey)
    .where('position', '>', row.position)
    .where('undone', '=', 0)
    .where((is) => is.or([is('shareId', 'is', null), is('shareId', '!=', row.shareId)]))
    .executeTakeFirst();
  return later !== undefined;
}

/** For a version that has been dropped in favour of an earlier one. */
export async function replaceVersion(sql: Sql, pathKey: string, dropped: string, kept: string): Promise<void> {
  const rows = sql.updateTable('activity').set({ trashId: kept }).where('pathKey', '=', pathKey);
  await rows.where('trashId', '=', dropped).execute();
}

/** Returns whether there may be more. */
export async function pruneActivity(sql: Sql, before: number, limit: number): Promise<boolean> {
  const old = sql.selectFrom('activity').select('id').where('at', '<', before).limit(limit);
  return (await sql.deleteFrom('activity').where('id', 'in', old).executeTakeFirst()).numDeletedRows === BigInt(limit);
}
