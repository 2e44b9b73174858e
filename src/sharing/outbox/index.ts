import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Transaction } from '../../db/database.ts';
import {
  type Channel,
  dueChannels,
  findChannel,
  findMessage,
  HELD,
  insertMessage,
  isFirstWaiting,
  lastPosition,
  listWaiting,
  nextDue,
  queueMessages,
  reopenChannel,
  takeJournalId,
  updateWaiting,
  type WaitingRow,
  waitingTotals,
} from '../../db/sharing/messages.ts';
import { serverText } from '../../db/sharing/server-column.ts';
import type { SteadyClock } from '../../lib/jobs/clock.ts';
import type { Job } from '../../lib/jobs/index.ts';
import { SHARING_LOCK } from '../change.ts';
import { attempt, type OutboxServices, outcomeOf, type SettledHandler } from './attempt.ts';
import { openMessage, sealMessage } from './message.ts';
import type { Delivery, MessageType, OutboxFilter, OutboxStats, Outgoing, WaitingMessage } from './types.ts';

export type * from './types.ts';

const POLL_MS = 1000;
const MAX_CHANNELS_AT_ONCE = 256;
const MAX_LISTED = 10_000;
/** How long a caller waits for another worker, or for a round of retries. */
const PATIENCE_MS = 20_000;
/**
 * At shutdown, running attempts get this long. One that is cut off is sent again, which some peers take for a new
 * share.
 */
const STOP_GRACE_MS = 1000;

/**
 * Delivers messages to peers. Each is stored in the transaction of its change, and retried until the answer is final.
 */
export class Outbox {
  readonly #services: OutboxServices;
  readonly #inFlight = new Map<string, Promise<Delivery | undefined>>();
  readonly #cutOff = new AbortController();
  #job: Job | undefined;
  #wakeTimer: NodeJS.Timeout | undefined;

  constructor({ db, peers, masterKey, settings, log, jobs }: Omit<OutboxServices, 'handlers'>) {
    this.#services = { db, peers, masterKey, settings, log, jobs, handlers: new Map() };
    setMaxListeners(0, this.#cutOff.signal);
  }

  /** Numbers and stores a message as part of `tx`. Returns its id. */
  async add(tx: Transaction, { server, message, user, shareId }: Outgoing): Promise<string> {
    await tx.lock(SHARING_LOCK);
    const id = randomUUID();
    const channel = { peer: server.host, type: message.type };
    const queue = shareId ?? `${user ?? ''}@${server.host}`;
    await insertMessage(tx.sql, {
      id,
      ...channel,
      server: serverText(server),
      journalId: await takeJournalId(tx.sql, channel),
      kind: message.type === 'notification' ? message.notification.type : message.type,
      lane: queue,
      position: (await lastPosition(tx.sql, queue)) + 1,
      user: user ?? null,
      shareId: shareId ?? null,
      body: sealMessage(this.#services.masterKey, message),
      state: 'waiting',
      exposed: 0,
      spent: 0,
      attempts: 0,
      nextAttemptAt: 0,
      failingSince: null,
      lastStatus: null,
      lastError: null,
      createdAt: Date.now(),
    });
    // A new message is tried at once, even if earlier ones to this peer are backing off.
    await reopenChannel(tx.sql, channel, { throttledToo: false });
    this.wake();
    return id;
  }

  /**
   * Tries a message now, unless the peer has asked for a pause, and returns the outcome. Earlier messages in its queue
   * are tried first. If one of them is backing off, this one keeps waiting.
   */
  async deliver(id: string): Promise<Delivery> {
    const { sql } = this.#services.db;
    const giveUp = performance.now() + PATIENCE_MS;
    const row = await findMessage(sql, id);
    if (!row) return outcomeOf(row);
    const queue = await queueMessages(sql, row.lane);
    for (const ahead of queue.filter(({ state, position }) => state === 'waiting' && position < row.position)) {
      if (ahead.failingSince !== null || performance.now() > giveUp) break;
      if ((await this.#tryUntil(ahead.id, giveUp)).outcome === 'waiting') break;
    }
    return this.#tryUntil(id, giveUp);
  }

  onSettled(type: MessageType, handler: SettledHandler): void {
    this.#services.handlers.set(type, handler);
  }

  async list(filter: OutboxFilter): Promise<WaitingMessage[]> {
    const { db, jobs } = this.#services;
    return (await listWaiting(db.sql, filter, MAX_LISTED)).map((row) => viewOf(row, jobs.clock));
  }

  /** Tries the matching messages now, whatever pause is in force, and returns those that still wait. */
  async retry(filter: OutboxFilter): Promise<WaitingMessage[]> {
    const byPeer = new Map<string, WaitingRow[]>();
    for (const row of await listWaiting(this.#services.db.sql, filter, MAX_LISTED)) {
      const rows = byPeer.get(row.peer) ?? [];
      if (row.nextAttemptAt !== HELD) rows.push(row);
      byPeer.set(row.peer, rows);
    }
    await Promise.all([...byPeer.values()].map((rows) => this.#push(rows)));
    return this.list(filter);
  }

  async stats(): Promise<OutboxStats> {
    const { depth, oldest } = await waitingTotals(this.#services.db.sql);
    return { depth, oldestAgeSeconds: oldest === null ? 0 : Math.max(0, (Date.now() - oldest) / 1000) };
  }

  /** Looks for due messages after a short delay, so that the transaction which adds one has time to commit. */
  wake(): void {
    this.#wakeTimer ??= setTimeout(() => {
      this.#wakeTimer = undefined;
      this.#job?.wake();
    }, 10).unref();
  }

  start(): void {
    const { db, jobs } = this.#services;
    this.#job = jobs.queue('the outbox', {
      pollMs: POLL_MS,
      concurrency: MAX_CHANNELS_AT_ONCE,
      due: () => dueChannels(db.sql, jobs.clock.now()),
      nameOf: (channel) => `delivery of each ${channel.type} to ${channel.peer}`,
      run: (channel, signal) => this.#drain(channel, signal),
    });
    jobs.signal.addEventListener('abort', () => setTimeout(() => this.#cutOff.abort(), STOP_GRACE_MS).unref());
  }

  /** Waits for the attempts that `deliver` and `retry` began. The job runner waits only for its own. */
  async stop(): Promise<void> {
    await Promise.allSettled(this.#inFlight.values());
    this.#cutOff.abort();
  }

  /** Sends a channel's messages one at a time, in the order of their numbers, so that the peer sees no gap. */
  async #drain(channel: Channel, signal: AbortSignal): Promise<void> {
    const { sql } = this.#services.db;
    for (let after = 0; !signal.aborted; ) {
      const row = await nextDue(sql, channel, after, this.#services.jobs.clock.now());
      if (!row || (await this.#try(row.id))?.outcome === 'waiting') return;
      after = row.journalId;
    }
  }

  async #push(rows: readonly WaitingRow[]): Promise<void> {
    const { sql } = this.#services.db;
    const giveUp = performance.now() + PATIENCE_MS;
    const failing = new Set<MessageType>();
    for (const row of rows) await updateWaiting(sql, row.id, { nextAttemptAt: 0 });
    for (const row of rows) {
      if (failing.has(row.type) || performance.now() > giveUp) continue;
      await reopenChannel(sql, row, { throttledToo: true });
      if (!(await isFirstWaiting(sql, row))) continue;
      const { outcome } = await this.#tryUntil(row.id, performance.now() + PATIENCE_MS);
      if (outcome === 'waiting') failing.add(row.type);
    }
  }

  async #tryUntil(id: string, giveUp: number): Promise<Delivery> {
    for (;;) {
      const delivery = await this.#try(id);
      if (delivery) return delivery;
      if (performance.now() > giveUp) return { outcome: 'waiting', reason: 'Another worker is sending it.' };
      await sleep(50);
    }
  }

  /** Tries a message, or joins this process's running attempt. Returns undefined if another worker holds its queue. */
  #try(id: string): Promise<Delivery | undefined> {
    const running = this.#inFlight.get(id) ?? this.#claimAndSend(id).finally(() => this.#inFlight.delete(id));
    this.#inFlight.set(id, running);
    return running;
  }

  async #claimAndSend(id: string): Promise<Delivery | undefined> {
    const { db } = this.#services;
    const found = await findMessage(db.sql, id);
    if (found?.state !== 'waiting') return outcomeOf(found);
    let delivery: Delivery | undefined;
    // Lock the whole queue, so that an unshare cannot overtake a running attempt to send its share.
    await db.exclusively(`outbox queue ${found.lane}`, async () => {
      delivery = await this.#send(id);
    });
    if (delivery && delivery.outcome !== 'waiting') this.wake();
    return delivery;
  }

  async #send(id: string): Promise<Delivery> {
    const { db, masterKey, jobs } = this.#services;
    const row = await findMessage(db.sql, id);
    if (row?.state !== 'waiting' || row.body === null || row.nextAttemptAt === HELD) return outcomeOf(row);
    if (!(await isFirstWaiting(db.sql, row))) return outcomeOf(row);
    const channel = await findChannel(db.sql, row);
    if (channel?.throttled && channel.retryAt > jobs.clock.now())
      return { outcome: 'waiting', reason: channel.lastError ?? '' };
    return attempt(this.#services, row, openMessage(masterKey, row.body), this.#cutOff.signal);
  }
}

function viewOf(row: WaitingRow, clock: SteadyClock): WaitingMessage {
  const { id, peer, type, kind, journalId, attempts, createdAt } = row;
  const dueAt = clock.toSystemTime(Math.max(row.nextAttemptAt, row.retryAt));
  return {
    id,
    peer,
    type,
    kind,
    journalId,
    attempts,
    createdAt,
    user: row.user ?? undefined,
    shareId: row.shareId ?? undefined,
    nextAttemptAt: row.nextAttemptAt === HELD ? HELD : Math.max(dueAt, createdAt),
    failingSince: row.failingSince ?? row.channelFailingSince ?? undefined,
    lastError: row.lastError ?? row.channelError ?? undefined,
  };
}
