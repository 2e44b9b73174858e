import { type Expression, type SqlBool, sql as statement } from 'kysely';
import { inBatches } from '../batches.ts';
import type { Sql } from '../database.ts';
import type { MetadataRow } from './tables.ts';

/** PostgreSQL cannot index a much longer key. */
export const MAX_METADATA_PATH_BYTES = 2000;

export type MetadataKind = MetadataRow['kind'];
const METADATA_KINDS: readonly MetadataKind[] = ['properties', 'time'];

export interface Key {
  readonly space: string;
  readonly path: string;
}

/** Matches the rows at a path and below it, as a range that can use the index. `0` is the character after `/`. */
function inTree({ space, path }: Key, kinds = METADATA_KINDS): Expression<SqlBool> {
  return statement`space = ${space} and kind in (${statement.join(kinds)}) and path >= ${path} and path < ${`${path}0`}
    and (path = ${path} or path >= ${`${path}/`})`;
}

function pathAfter(from: Key, to: Key): Expression<string> {
  return statement`cast(${to.path} as text) || substr(path, length(cast(${from.path} as text)) + 1)`;
}

function fitsAfter(from: Key, to: Key): Expression<SqlBool> {
  return statement`octet_length(${pathAfter(from, to)}) <= ${MAX_METADATA_PATH_BYTES}`;
}

export async function hasValues(sql: Sql, space: string, kind: MetadataKind): Promise<boolean> {
  const query = sql.selectFrom('fileMetadata').select('kind').where('space', '=', space).where('kind', '=', kind);
  return (await query.limit(1).executeTakeFirst()) !== undefined;
}

/** Returns the stored values, keyed by path. */
export async function findValues(
  sql: Sql,
  space: string,
  kind: MetadataKind,
  paths: readonly string[],
): Promise<Map<string, string>> {
  const query = sql.selectFrom('fileMetadata').select(['path', 'value']).where('space', '=', space);
  const values = new Map<string, string>();
  for (const part of inBatches(paths)) {
    const some = query.where('kind', '=', kind).where('path', 'in', part);
    for (const { path, value } of await some.execute()) values.set(path, value);
  }
  return values;
}

export async function saveValue(sql: Sql, row: MetadataRow): Promise<void> {
  await sql
    .insertInto('fileMetadata')
    .values(row)
    .onConflict((conflict) => conflict.columns(['space', 'kind', 'path']).doUpdateSet({ value: row.value }))
    .execute();
}

export async function deleteValue(sql: Sql, { space, path }: Key, kind: MetadataKind): Promise<void> {
  await sql
    .deleteFrom('fileMetadata')
    .where('space', '=', space)
    .where('kind', '=', kind)
    .where('path', '=', path)
    .execute();
}

/** Gives whether there was anything to delete. */
export async function deleteTree(sql: Sql, root: Key, kinds = METADATA_KINDS): Promise<boolean> {
  return (await sql.deleteFrom('fileMetadata').where(inTree(root, kinds)).executeTakeFirst()).numDeletedRows > 0;
}

/**
 * Copies a tree's rows to an empty destination, except those whose path gets too long. Returns whether there were any.
 */
export async function copyTree(
  sql: Sql,
  from: Key,
  to: Key,
  kinds = METADATA_KINDS,
  shallow = false,
): Promise<boolean> {
  const rows = sql
    .selectFrom('fileMetadata')
    .select([statement`cast(${to.space} as text)`.as('space'), 'kind'])
    .select([statement`${pathAfter(from, to)}`.as('path'), 'value'])
    .where(inTree(from, kinds))
    .where(fitsAfter(from, to))
    .$if(shallow, (query) => query.where('path', '=', from.path));
  const insert = sql.insertInto('fileMetadata').columns(['space', 'kind', 'path', 'value']).expression(rows);
  return ((await insert.executeTakeFirst()).numInsertedOrUpdatedRows ?? 0) > 0;
}
