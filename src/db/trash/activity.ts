import { type ExpressionBuilder, type ExpressionWrapper, sql as expression, type SqlBool } from 'kysely';
import { inBatches } from '../batches.ts';
import type { Sql } from '../database.ts';
import type { Tables } from '../tables.ts';
import type { ActivityRow } from './tables.ts';

/** Each number of rows makes a different SQL statement. A small batch keeps the number of prepared statements low. */
const ROWS_PER_INSERT = 32;

type Condition = (is: ExpressionBuilder<Tables, 'activity'>) => ExpressionWrapper<Tables, 'activity', SqlBool>;

export async function insertActivity(sql: Sql, ...rows: ActivityRow[]): Promise<void> {
  for (const some of inBatches(rows, ROWS_PER_INSERT)) await sql.insertInto('activity').values(some).execute();
}

export function findActivity(sql: Sql, id: string): Promise<ActivityRow | undefined> {
  return sql.selectFrom('activity').selectAll().where('id', '=', id).executeTakeFirst();
}

export async function updateActivity(sql: Sql, id: string, changes: Partial<ActivityRow>): Promise<void> {
  await sql.updateTable('activity').set(changes).where('id', '=', id).execute();
}

export function lastChangeAt(sql: Sql, ...pathKeys: string[]): Promise<ActivityRow | undefined> {
  const rows = sql.selectFrom('activity').selectAll().where('pathKey', 'in', pathKeys);
  // Every overwrite asks this. With a parameter as the limit, SQLite would plan the statement anew each time.
  return rows.orderBy('position', 'desc').limit(expression.lit(1)).executeTakeFirst();
}

/** The changes at these paths since a time, oldest first. */
export async function changesSince(
  sql: Sql,
  since: number,
  pathKeys: readonly string[],
): Promise<Pick<ActivityRow, 'pathKey' | 'position' | 'at' | 'action'>[]> {
  const recent = sql
    .selectFrom('activity')
    .select(['pathKey', 'position', 'at', 'action'])
    .where('position', '>=', since * 1000);
  const parts = [];
  for (const some of inBatches([...new Set(pathKeys)])) parts.push(await recent.where('pathKey', 'in', some).execute());
  return parts.flat().sort((a, b) => a.position - b.position);
}

/** Whose changes count as a share's: its recipient's, and those of everybody whom they have shared it on to. */
export interface Recipients {
  readonly shareId: string;
  /** Without reshares, a plain comparison lets the database read the rows in order from an index. */
  readonly hasReshares: boolean;
}

export async function recipientsOf(sql: Sql, shareId: string): Promise<Recipients> {
  const reshares = sql.selectFrom('sentShares').select('id').where('parentId', '=', shareId);
  return { shareId, hasReshares: (await reshares.limit(1).executeTakeFirst()) !== undefined };
}

/** Whether two shares are an original and its reshare, or reshares of one original. */
export async function haveOneOriginal(sql: Sql, one: string, other: string): Promise<boolean> {
  const rows = await sql.selectFrom('sentShares').select(['id', 'parentId']).where('id', 'in', [one, other]).execute();
  const [first, second] = rows.map(({ id, parentId }) => parentId ?? id);
  return first !== undefined && first === second;
}

function madeBy({ shareId, hasReshares }: Recipients): Condition {
  return (is) => {
    if (!hasReshares) return is('shareId', '=', shareId);
    const shares = is.selectFrom('sentShares').select('sentShares.id');
    return is(
      'shareId',
      'in',
      shares.where((share) => share.or([share('sentShares.id', '=', shareId), share('parentId', '=', shareId)])),
    );
  };
}

/** What a share's recipients did, newest first. */
export function listActivity(sql: Sql, recipients: Recipients, limit: number, offset: number): Promise<ActivityRow[]> {
  const rows = sql.selectFrom('activity').selectAll().where(madeBy(recipients)).where('rollbackId', 'is', null);
  return rows.orderBy('position', 'desc').limit(limit).offset(offset).execute();
}

/** The changes that a rollback takes back: a recipient's since a time, or those of an earlier rollback. */
export type Changes = Recipients & { readonly before: number } & (
    | { readonly since: number }
    | { readonly rollbackId: string }
  );

function among(changes: Changes): Condition {
  return (is) =>
    is.and([
      madeBy(changes)(is),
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

/** Whether anybody but these recipients has changed the same path after this change. */
export async function isOverridden(
  sql: Sql,
  row: Pick<ActivityRow, 'pathKey' | 'position'>,
  recipients: Recipients,
): Promise<boolean> {
  const later = await sql
    .selectFrom('activity')
    .select('id')
    .where('pathKey', '=', row.pathKey)
    .where('position', '>', row.position)
    .where('undone', '=', 0)
    .where((is) => is.or([is('shareId', 'is', null), is.not(madeBy(recipients)(is))]))
    .executeTakeFirst();
  return later !== undefined;
}

/** Points the changes that refer to a deleted version at the earlier version that was kept. */
export async function replaceVersion(sql: Sql, pathKey: string, dropped: string, kept: string): Promise<void> {
  const rows = sql.updateTable('activity').set({ trashId: kept }).where('pathKey', '=', pathKey);
  await rows.where('trashId', '=', dropped).execute();
}

/** Returns whether there may be more. */
export async function pruneActivity(sql: Sql, before: number, limit: number): Promise<boolean> {
  const old = sql.selectFrom('activity').select('id').where('at', '<', before).limit(limit);
  return (await sql.deleteFrom('activity').where('id', 'in', old).executeTakeFirst()).numDeletedRows === BigInt(limit);
}
