import type { Runtime } from '../../db/runtime.ts';
import { follow } from '../../db/sharing/cursors.ts';
import {
  findChannel,
  findMessage,
  OPEN_CHANNEL,
  updateChannel,
  updateMessage,
  updateWaiting,
} from '../../db/sharing/messages.ts';
import { serverOf } from '../../db/sharing/server-column.ts';
import { flagOf, type MessageRow } from '../../db/sharing/tables.ts';
import { messageOf } from '../../lib/errors.ts';
import { backoffMs } from '../../lib/jobs/index.ts';
import type { Peer } from '../../ocm/dialects.ts';
import type { PeerReply, Peers } from '../../peers/index.ts';
import { type Change, changing } from '../change.ts';
import { compact, withoutSecret } from './compaction.ts';
import { ENDPOINTS, keepsJournal, openMessage, wireBody } from './message.ts';
import type { Delivery, Message, MessageType, Outgoing, Settlement } from './types.ts';

const MAX_RETRY_AFTER_SECONDS = 6 * 3600;
/** The first pause after a 429 without `Retry-After`. Nextcloud sends those, and counts shares over 20 minutes. */
const FIRST_THROTTLED_MS = 15_000;
const TEMPORARY_REFUSALS = new Set([408, 421, 423, 425, 429]);

/** Runs in the transaction that records the peer's final answer. */
export type SettledHandler = (
  tx: Change,
  sent: Outgoing & { readonly id: string },
  answer: Settlement,
) => Promise<void>;

export interface OutboxServices extends Pick<Runtime, 'db' | 'masterKey' | 'settings' | 'log' | 'jobs'> {
  readonly peers: Peers;
  readonly handlers: Map<MessageType, SettledHandler>;
}

/** Sends one message once, and records the outcome. The caller must hold the lock on the message's queue. */
export async function attempt(
  services: OutboxServices,
  row: MessageRow,
  message: Message,
  signal: AbortSignal,
): Promise<Delivery> {
  const { db, peers, settings, jobs } = services;
  let reply: PeerReply | undefined;
  let journaling = false;
  let final = true;
  try {
    const peer = await peers.recall(serverOf(row));
    const body = wireBody(message, peer, settings.host);
    journaling = keepsJournal(peer);
    // Start polling the peer's journal, in case the notification that it sends in response is lost.
    if (journaling)
      await follow(db.sql, row.peer, row.server, jobs.clock.now() + settings.current.journal.pollSeconds * 1000);
    if (!(await updateWaiting(db.sql, row.id, { exposed: 1, attempts: row.attempts + 1 }))) {
      return outcomeOf(await findMessage(db.sql, row.id));
    }
    reply = body && (await peers.post(peer, ENDPOINTS[row.type], body, { journalId: row.journalId, signal }));
    if (reply) final = isFinal(reply.status) && (await comesFromPeer(services, peer, reply));
  } catch (error) {
    if (signal.aborted) return { outcome: 'waiting', reason: 'The sidecar is stopping.' };
    return postpone(services, row, messageOf(error));
  }
  if (reply && !final) return postpone(services, row, `${row.peer} answered ${reply.reason}`, reply);
  const answer: Settlement =
    reply && reply.status >= 300
      ? { outcome: 'refused', status: reply.status, body: reply.json, reason: reply.reason }
      : { outcome: 'delivered', status: reply?.status ?? 204, body: reply?.json };
  await changing(db, (tx) => settle(services, tx, row.id, answer, journaling));
  if (answer.outcome === 'refused')
    services.log.warn({ peer: row.peer, kind: row.kind, reason: answer.reason }, 'message refused');
  return answer;
}

function isFinal(status: number): boolean {
  return status < 300 || status === 501 || (status >= 400 && status < 500 && !TEMPORARY_REFUSALS.has(status));
}

/**
 * Whether a reply really comes from the peer. A front proxy may refuse everything while its server is down, and a
 * server that has moved leaves a 404 behind. Neither must count as a final refusal.
 */
async function comesFromPeer({ peers }: OutboxServices, peer: Peer, reply: PeerReply): Promise<boolean> {
  if (reply.status < 300 || (reply.json !== undefined && reply.status !== 404)) return true;
  const now = await peers.discover(peer).catch(() => undefined);
  return now?.discovery.endPoint === peer.discovery.endPoint;
}

/** Reads a message's outcome from its row, for when this caller has not sent it. */
export function outcomeOf(row: MessageRow | undefined): Delivery {
  const status = row?.lastStatus ?? 0;
  if (row?.state === 'delivered') return { outcome: 'delivered', status, body: undefined };
  if (row?.state === 'waiting') return { outcome: 'waiting', reason: row.lastError ?? 'It has not been tried yet.' };
  return { outcome: 'refused', status, body: undefined, reason: row?.lastError ?? 'The message was withdrawn.' };
}

async function settle(
  services: OutboxServices,
  tx: Change,
  id: string,
  answer: Settlement,
  journaling: boolean,
): Promise<void> {
  const row = await findMessage(tx.sql, id);
  if (!row) return;
  await updateChannel(tx.sql, row, OPEN_CHANNEL);
  if (row.state !== 'waiting' || row.body === null) return;
  const refused = answer.outcome === 'refused';
  // Take a refused request out of the journal, or a replay could carry out what the user was told had failed. An
  // invite's 409 is no refusal: it answers a repeat of our own acceptance.
  const withdrawn =
    refused && (row.kind === 'REQUEST_RESHARE' || (row.type === 'invite-accepted' && answer.status !== 409));
  const kept = row.spent ? withoutSecret(services.masterKey, row) : row.body;
  await updateMessage(tx.sql, id, {
    state: withdrawn ? 'withdrawn' : answer.outcome,
    body: withdrawn ? null : kept,
    lastStatus: answer.status,
    lastError: refused ? answer.reason : null,
  });
  // Erase the ended share's entries, unless the peer refused the unshare and can still get it from the journal.
  if (row.kind === 'SHARE_UNSHARED' && !(refused && journaling)) await compact(tx.sql, row.lane);
  const message = openMessage(services.masterKey, row.body);
  const sent = { id, server: serverOf(row), message, user: row.user ?? undefined, shareId: row.shareId ?? undefined };
  await services.handlers.get(row.type)?.(tx, sent, answer);
}

/** Schedules a retry. All messages of this type to this peer pause, so a dead peer costs only one attempt each time. */
async function postpone(
  { db, log, jobs }: OutboxServices,
  row: MessageRow,
  reason: string,
  reply?: PeerReply,
): Promise<Delivery> {
  const now = Date.now();
  const dueNow = jobs.clock.now();
  await changing(db, async ({ sql }) => {
    const channel = await findChannel(sql, row);
    const failures = (channel?.failures ?? 0) + 1;
    const asked = Math.min(reply?.retryAfterSeconds ?? 0, MAX_RETRY_AFTER_SECONDS) * 1000;
    const throttled = reply?.status === 429;
    const retryAt = dueNow + Math.max(asked, backoffMs(failures, throttled && !asked ? FIRST_THROTTLED_MS : undefined));
    const failingSince = channel?.failingSince ?? now;
    await updateChannel(sql, row, {
      failures,
      retryAt,
      throttled: flagOf(throttled || asked > 0),
      failingSince,
      lastError: reason,
    });
    await updateWaiting(sql, row.id, {
      // If the peer answered, this message alone may be at fault, so it waits longer and the others go first.
      nextAttemptAt: reply ? retryAt + backoffMs(row.attempts + 1) : dueNow,
      failingSince: row.failingSince ?? now,
      lastStatus: reply?.status ?? null,
      lastError: reason,
    });
  });
  log[row.failingSince === null ? 'warn' : 'debug']({ peer: row.peer, kind: row.kind, reason }, 'message waits');
  return { outcome: 'waiting', reason };
}
