import { createHash } from 'node:crypto';
import { sql as raw, type SelectQueryBuilder } from 'kysely';
import { fold } from '../../dav/spelling.ts';
import type { Sql } from '../database.ts';
import type { Tables } from '../tables.ts';
import { distinctValues } from './distinct.ts';
import type { SentShareRow } from './tables.ts';

export const LIVE_STATES: readonly SentShareRow['state'][] = ['queued', 'sent', 'accepted'];
/** Some queries select live shares with `not in` these, since `in` would make the planner use the index on `state`. */
export const ENDED_STATES: readonly SentShareRow['state'][] = ['declined', 'revoked', 'expired', 'failed'];

const KEYED_SEGMENTS = 64;

/**
 * A short hash for the space and for each segment, so that the keys below a location start with that location's key.
 * All spellings of a name have one hash, and different names can share one: compare the paths too.
 */
export function rootKeyOf({ space, path }: { readonly space: string; readonly path: readonly string[] }): string {
  const hash = (segment: string): string => createHash('sha256').update(fold(segment)).digest('hex').slice(0, 8);
  return [space, ...path.slice(0, KEYED_SEGMENTS)].map(hash).join('');
}

function shares(sql: Sql): SelectQueryBuilder<Tables, 'sentShares', SentShareRow> {
  return sql.selectFrom('sentShares').selectAll();
}

/** The state is filtered in memory, so that the planner uses the query's own index and not the one on `state`. */
async function live(query: ReturnType<typeof shares>): Promise<SentShareRow[]> {
  return (await query.where('secret', 'is not', null).execute()).filter((row) => LIVE_STATES.includes(row.state));
}

export async function insertSent(sql: Sql, row: SentShareRow): Promise<void> {
  await sql.insertInto('sentShares').values(row).execute();
}

export async function updateSent(sql: Sql, id: string, changes: Partial<SentShareRow>): Promise<void> {
  await sql.updateTable('sentShares').set(changes).where('id', '=', id).execute();
}

export function findSent(sql: Sql, by: 'id' | 'key' | 'secretHash', value: string): Promise<SentShareRow | undefined> {
  return shares(sql).where(by, '=', value).executeTakeFirst();
}

export function liveSentBy(sql: Sql, by: 'user' | 'parentId', value: string): Promise<SentShareRow[]> {
  return live(shares(sql).where(by, '=', value));
}

export function liveSentTo(sql: Sql, peer: string, shareWith: string): Promise<SentShareRow[]> {
  return live(shares(sql).where('peer', '=', peer).where('shareWith', '=', shareWith));
}

export function liveSentAt(sql: Sql, rootKey: string, shareWith: string): Promise<SentShareRow[]> {
  return live(shares(sql).where('rootKey', '=', rootKey).where('shareWith', '=', shareWith));
}

export function liveSentBelow(sql: Sql, rootKey: string): Promise<SentShareRow[]> {
  return live(shares(sql).where('rootKey', '>=', rootKey).where('rootKey', '<', `${rootKey}g`));
}

export async function hasLiveSent(sql: Sql): Promise<boolean> {
  const query = sql.selectFrom('sentShares').select('id').where('state', 'in', LIVE_STATES).limit(1);
  return (await query.executeTakeFirst()) !== undefined;
}

/** One page of all shares, whether or not they have ended, in the order of their ids. */
export function sentAfter(sql: Sql, id: string, limit: number): Promise<SentShareRow[]> {
  return shares(sql).where('id', '>', id).orderBy('id').limit(limit).execute();
}

export function missingSent(sql: Sql): Promise<SentShareRow[]> {
  return live(shares(sql).where('missingSince', '>', 0));
}

/** The live shares in users' own homes (`home:NAME`), or in the one home that all users have in common (`home`). */
export async function liveSentInHomes(sql: Sql, kind: 'own' | 'common'): Promise<SentShareRow[]> {
  const inSpace = (space: string): Promise<SentShareRow[]> => live(shares(sql).where('space', '=', space));
  if (kind === 'common') return inSpace('home');
  const rows: SentShareRow[][] = [];
  for await (const space of distinctValues(sql, 'sentShares', 'space')) {
    if (space.startsWith('home:')) rows.push(await inSpace(space));
  }
  return rows.flat();
}

/** Who has live shares in which of these project folders. */
export function projectSharers(sql: Sql, spaces: readonly string[]): Promise<Pick<SentShareRow, 'space' | 'user'>[]> {
  const query = sql.selectFrom('sentShares').select(['space', 'user']).distinct();
  return query.where('space', 'in', spaces).where('secret', 'is not', null).execute();
}

export function lapsedSent(sql: Sql, now: number, limit: number): Promise<SentShareRow[]> {
  return shares(sql).where('state', 'in', LIVE_STATES).where('expiresAt', '<=', now).limit(limit).execute();
}

export interface SentQuery {
  readonly user?: string;
  /** Adds the shares that others have made in these spaces to those of `user`. */
  readonly managed?: readonly string[];
  readonly peer?: string;
  readonly held?: boolean;
  readonly live?: boolean;
  readonly limit: number;
  readonly offset?: number;
}

export function listSent(sql: Sql, filter: SentQuery): Promise<SentShareRow[]> {
  let query = shares(sql);
  const { user, managed = [] } = filter;
  if (user !== undefined)
    query = query.where((is) => is.or([is('user', '=', user), ...managed.map((space) => is('space', '=', space))]));
  if (filter.peer !== undefined) query = query.where('peer', '=', filter.peer);
  if (filter.held) query = query.where((is) => is.or([is('held', '=', raw.lit(1)), is('heldFor', 'is not', null)]));
  if (filter.held === false) query = query.where('held', '=', 0).where('heldFor', 'is', null);
  if (filter.live) {
    query = query
      .where('state', 'not in', ENDED_STATES)
      .where((is) => is.or([is('expiresAt', 'is', null), is('expiresAt', '>', Date.now())]));
  }
  return query
    .orderBy('createdAt', 'desc')
    .orderBy('id')
    .limit(filter.limit)
    .offset(filter.offset ?? 0)
    .execute();
}

/** Every peer that has had a share from the user, whatever became of it. */
export function serversSentTo(sql: Sql, user: string): Promise<Pick<SentShareRow, 'server'>[]> {
  const query = sql.selectFrom('sentShares').select('server').distinct();
  return query.where('user', '=', user).where('state', '!=', 'failed').execute();
}

export async function markUsed(sql: Sql, ids: readonly string[], at: number): Promise<void> {
  await sql.updateTable('sentShares').set({ lastUsedAt: at }).where('id', 'in', ids).execute();
}

/** Holds every live share after a restore. Identities are cleared, since the files may have been restored too. */
export async function holdLive(sql: Sql): Promise<number> {
  const query = sql.updateTable('sentShares').set({ held: 1, rootIdentity: null }).where('state', 'in', LIVE_STATES);
  return Number((await query.executeTakeFirst()).numUpdatedRows);
}

/** Ends the hold after a restore. Gives the number of shares that open again, without those held for another reason. */
export async function releaseHeld(sql: Sql, id?: string): Promise<number> {
  const all = sql.updateTable('sentShares').set({ held: 0 }).where('held', '=', raw.lit(1));
  const query = id === undefined ? all : all.where('id', '=', id);
  const { numUpdatedRows } = await query.where('heldFor', 'is', null).executeTakeFirst();
  await query.execute();
  return Number(numUpdatedRows);
}

/** The peers that hold a live share which was sent in this user's name. */
export async function peersOfSender(sql: Sql, user: string): Promise<string[]> {
  const own = await live(shares(sql).where('user', '=', user).where('sender', 'is', null));
  const passedOn = await live(shares(sql).where('sender', '=', user));
  return [...new Set([...own, ...passedOn].map(({ peer }) => peer))];
}
