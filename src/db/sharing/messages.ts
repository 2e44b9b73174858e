import { sql as raw } from 'kysely';
import type { Sql } from '../database.ts';
import type { ChannelRow, MessageRow } from './tables.ts';

export type Channel = Pick<ChannelRow, 'peer' | 'type'>;

/** A new channel's numbers start after this row's. No host can have its name. */
const FLOOR: Channel = { peer: '*', type: 'share' };

/** The `nextAttemptAt` of a share that waits for the operator's release: the end of the year 9999. */
export const HELD = 253_402_300_799_000;

export const OPEN_CHANNEL = { failures: 0, retryAt: 0, throttled: 0, failingSince: null, lastError: null } as const;

export function findChannel(sql: Sql, { peer, type }: Channel): Promise<ChannelRow | undefined> {
  return sql.selectFrom('channels').selectAll().where('peer', '=', peer).where('type', '=', type).executeTakeFirst();
}

export async function updateChannel(sql: Sql, { peer, type }: Channel, changes: Partial<ChannelRow>): Promise<void> {
  await sql.updateTable('channels').set(changes).where('peer', '=', peer).where('type', '=', type).execute();
}

/** Ends a pause without forgetting the failures that led to it. */
export async function reopenChannel(
  sql: Sql,
  { peer, type }: Channel,
  { throttledToo }: { throttledToo: boolean },
): Promise<void> {
  const query = sql.updateTable('channels').set({ retryAt: 0 }).where('peer', '=', peer).where('type', '=', type);
  await query
    .where('retryAt', '>', 0)
    .where('throttled', '<=', throttledToo ? 1 : 0)
    .execute();
}

/** The row stays locked until the commit, so numbers become visible in their order and a replay cannot jump one. */
export async function takeJournalId(sql: Sql, { peer, type }: Channel): Promise<number> {
  const floor = (await findChannel(sql, FLOOR))?.lastJournalId ?? 0;
  const { lastJournalId } = await sql
    .insertInto('channels')
    .values({ peer, type, lastJournalId: floor + 1, ...OPEN_CHANNEL })
    .onConflict((conflict) =>
      conflict
        .columns(['peer', 'type'])
        .doUpdateSet((row) => ({ lastJournalId: row('channels.lastJournalId', '+', 1) })),
    )
    .returning('lastJournalId')
    .executeTakeFirstOrThrow();
  return lastJournalId;
}

/** Makes every later number greater than `floor`, also for peers that this database has not met. */
export async function raiseJournalIds(sql: Sql, floor: number): Promise<void> {
  await sql
    .insertInto('channels')
    .values({ ...FLOOR, lastJournalId: floor, ...OPEN_CHANNEL })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  await sql.updateTable('channels').set({ lastJournalId: floor }).where('lastJournalId', '<', floor).execute();
}

export async function insertMessage(sql: Sql, row: MessageRow): Promise<void> {
  await sql.insertInto('messages').values(row).execute();
}

export function findMessage(sql: Sql, id: string): Promise<MessageRow | undefined> {
  return sql.selectFrom('messages').selectAll().where('id', '=', id).executeTakeFirst();
}

export async function updateMessage(sql: Sql, id: string, changes: Partial<MessageRow>): Promise<void> {
  await sql.updateTable('messages').set(changes).where('id', '=', id).execute();
}

/** Changes the message only while it waits, and says whether it did. */
export async function updateWaiting(sql: Sql, id: string, changes: Partial<MessageRow>): Promise<boolean> {
  const query = sql.updateTable('messages').set(changes).where('id', '=', id).where('state', '=', 'waiting');
  return (await query.executeTakeFirst()).numUpdatedRows > 0n;
}

/** A queue holds the messages that must keep their order, such as those of one share. Its column is `lane`. */
export function queueMessages(sql: Sql, queue: string): Promise<MessageRow[]> {
  return sql.selectFrom('messages').selectAll().where('lane', '=', queue).orderBy('position').execute();
}

export async function lastPosition(sql: Sql, queue: string): Promise<number> {
  const query = sql.selectFrom('messages').select('position').where('lane', '=', queue);
  return (await query.orderBy('position', 'desc').limit(1).executeTakeFirst())?.position ?? 0;
}

export async function isFirstWaiting(sql: Sql, { lane: queue, position }: MessageRow): Promise<boolean> {
  const earlier = sql.selectFrom('messages').select('state').where('lane', '=', queue).where('position', '<', position);
  return (await earlier.execute()).every((row) => row.state !== 'waiting');
}

export async function holdWaitingShares(sql: Sql): Promise<void> {
  const changes = { nextAttemptAt: HELD, lastError: 'It is held until the operator confirms it after a restore.' };
  await sql.updateTable('messages').set(changes).where('state', '=', 'waiting').where('type', '=', 'share').execute();
}

export async function releaseWaitingShares(sql: Sql, queue?: string): Promise<void> {
  const changes = { nextAttemptAt: 0, lastError: null };
  const query = sql
    .updateTable('messages')
    .set(changes)
    .where('state', '=', 'waiting')
    .where('nextAttemptAt', '=', HELD);
  await (queue === undefined ? query : query.where('lane', '=', queue)).execute();
}

export async function hasHeldMessage(sql: Sql, { peer, type }: Channel): Promise<boolean> {
  const query = sql
    .selectFrom('messages')
    .select('id')
    .where('state', '=', 'waiting')
    .where('nextAttemptAt', '=', HELD);
  return (await query.where('peer', '=', peer).where('type', '=', type).limit(1).executeTakeFirst()) !== undefined;
}

/** Stops the queue's waiting messages from being sent, and returns the whole queue as it is then. */
export async function supersedeQueue(sql: Sql, queue: string): Promise<MessageRow[]> {
  // One statement locks all rows, so a replay that marks them as exposed runs wholly before or after it.
  return sql
    .updateTable('messages')
    .set((row) => ({
      state: row
        .case()
        .when('state', '=', 'waiting')
        .then('superseded' as const)
        .else(row.ref('state'))
        .end(),
    }))
    .where('lane', '=', queue)
    .returningAll()
    .execute();
}

export async function updateQueue(sql: Sql, queue: string, changes: Partial<MessageRow>): Promise<void> {
  await sql.updateTable('messages').set(changes).where('lane', '=', queue).execute();
}

/** Withdraws a removed user's acceptances of invites, even delivered ones, which a replay would turn into contacts. */
export async function withdrawAcceptances(sql: Sql, user: string): Promise<void> {
  const query = sql.updateTable('messages').set({ state: 'withdrawn', body: null });
  await query.where('type', '=', raw.lit('invite-accepted')).where('user', '=', user).execute();
}

export function dueChannels(sql: Sql, now: number): Promise<Channel[]> {
  return sql
    .selectFrom('channels')
    .select(['peer', 'type'])
    .where('retryAt', '<=', now)
    .where(({ exists, selectFrom }) =>
      exists(
        selectFrom('messages')
          .select('id')
          .where('state', '=', 'waiting')
          .whereRef('messages.peer', '=', 'channels.peer')
          .whereRef('messages.type', '=', 'channels.type')
          .where('nextAttemptAt', '<=', now),
      ),
    )
    .orderBy('retryAt')
    .execute();
}

/** The channel's lowest number above `after` that is due, and first in its queue. */
export function nextDue(sql: Sql, channel: Channel, after: number, now: number): Promise<MessageRow | undefined> {
  return sql
    .selectFrom('messages')
    .selectAll()
    .where('state', '=', 'waiting')
    .where('peer', '=', channel.peer)
    .where('type', '=', channel.type)
    .where('journalId', '>', after)
    .where('nextAttemptAt', '<=', now)
    .where(({ not, exists, selectFrom }) =>
      not(
        exists(
          selectFrom('messages as earlier')
            .select('earlier.id')
            .whereRef('earlier.lane', '=', 'messages.lane')
            .whereRef('earlier.position', '<', 'messages.position')
            .where('earlier.state', 'not in', ['delivered', 'refused', 'superseded', 'withdrawn']),
        ),
      ),
    )
    .orderBy('journalId')
    .limit(1)
    .executeTakeFirst();
}

export interface WaitingRow extends MessageRow {
  readonly retryAt: number;
  readonly channelFailingSince: number | null;
  readonly channelError: string | null;
}

export function listWaiting(
  sql: Sql,
  filter: { id?: string; user?: string; peer?: string; queues?: readonly string[] },
  limit: number,
): Promise<WaitingRow[]> {
  let query = sql
    .selectFrom('messages')
    .innerJoin('channels', (on) =>
      on.onRef('channels.peer', '=', 'messages.peer').onRef('channels.type', '=', 'messages.type'),
    )
    .selectAll('messages')
    .select(['retryAt', 'channels.failingSince as channelFailingSince', 'channels.lastError as channelError'])
    .where('state', '=', 'waiting');
  if (filter.id !== undefined) query = query.where('id', '=', filter.id);
  if (filter.user !== undefined) query = query.where('user', '=', filter.user);
  if (filter.peer !== undefined) query = query.where('messages.peer', '=', filter.peer);
  if (filter.queues !== undefined) query = query.where('lane', 'in', filter.queues);
  return query.orderBy('createdAt').orderBy('position').orderBy('journalId').limit(limit).execute();
}

export async function waitingTotals(sql: Sql): Promise<{ depth: number; oldest: number | null }> {
  return sql
    .selectFrom('messages')
    .select(({ fn }) => [fn.countAll<number>().as('depth'), fn.min<number | null>('createdAt').as('oldest')])
    .where('state', '=', 'waiting')
    .executeTakeFirstOrThrow();
}

/** A page of the journal, marked as exposed before it is read. */
export async function exposeJournal(
  sql: Sql,
  channel: Channel,
  since: number,
  limit: number,
): Promise<Pick<MessageRow, 'id' | 'journalId' | 'body' | 'exposed'>[]> {
  for (;;) {
    const page = await sql
      .selectFrom('messages')
      .select(['id', 'journalId', 'body', 'exposed'])
      .where('peer', '=', channel.peer)
      .where('type', '=', channel.type)
      .where('journalId', '>', since)
      .where('state', '!=', 'withdrawn')
      .orderBy('journalId')
      .limit(limit)
      .execute();
    const fresh = page.filter((row) => !row.exposed).map((row) => row.id);
    if (fresh.length === 0) return page;
    await sql.updateTable('messages').set({ exposed: 1 }).where('id', 'in', fresh).execute();
  }
}

/** The unshares from before `before` that a peer has refused, and that still hold their secret. */
export function refusedUnshares(sql: Sql, before: number): Promise<Pick<MessageRow, 'lane'>[]> {
  const query = sql.selectFrom('messages').select('lane').where('state', '=', 'refused');
  return query
    .where('kind', '=', 'SHARE_UNSHARED')
    .where('body', 'is not', null)
    .where('createdAt', '<', before)
    .execute();
}

/** Deletes old empty entries. Each channel's newest stays: it tells a replay that something was compacted. */
export async function pruneCompacted(sql: Sql, before: number): Promise<void> {
  const empty = sql.selectFrom('messages').where('body', 'is', null).where('state', '!=', 'withdrawn');
  const newest = await empty
    .select(({ fn }) => ['peer', 'type', fn.max<number>('journalId').as('journalId')])
    .groupBy(['peer', 'type'])
    .execute();
  const old = sql.deleteFrom('messages').where('body', 'is', null).where('createdAt', '<', before);
  await old.where('state', '=', 'withdrawn').execute();
  for (const { peer, type, journalId } of newest) {
    await old.where('peer', '=', peer).where('type', '=', type).where('journalId', '<', journalId).execute();
  }
}
