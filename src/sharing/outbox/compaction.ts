import type { MasterKey } from '../../crypto/master-key.ts';
import type { Sql } from '../../db/database.ts';
import { queueMessages, supersedeQueue, updateMessage, updateQueue, updateWaiting } from '../../db/sharing/messages.ts';
import type { MessageRow } from '../../db/sharing/tables.ts';
import { openMessage, sealMessage } from './message.ts';

/**
 * Cancels the waiting messages of a share that has ended. Returns whether the peer may have seen any of its messages.
 */
export async function supersede(sql: Sql, shareId: string): Promise<boolean> {
  return (await supersedeQueue(sql, shareId)).some((row) => row.exposed);
}

/** Turns a sent share's journal entries into `{}`, which erases its secret. */
export async function compact(sql: Sql, shareId: string): Promise<void> {
  await supersedeQueue(sql, shareId);
  await updateQueue(sql, shareId, { body: null });
}

/** Takes a share that the peer refused out of the journal, with the changes that waited behind it. */
export async function withdraw(sql: Sql, shareId: string): Promise<void> {
  await updateQueue(sql, shareId, { body: null, state: 'withdrawn' });
}

/**
 * Marks a share as delivered once the peer has shown that it has it. Some peers would turn a retry into a second share.
 */
export async function markShareDelivered(sql: Sql, shareId: string): Promise<void> {
  const [first] = await queueMessages(sql, shareId);
  if (first?.type === 'share') await updateWaiting(sql, first.id, { state: 'delivered', exposed: 1 });
}

/**
 * Erases the secret from our messages about a received share that has ended. The journal entries themselves stay,
 * because a sender that is restored from a backup can learn of a decline only from them.
 */
export async function forgetSecret(sql: Sql, masterKey: MasterKey, shareId: string): Promise<void> {
  for (const row of await queueMessages(sql, shareId)) {
    const changes = row.state === 'waiting' ? { spent: 1 as const } : { body: withoutSecret(masterKey, row) };
    await updateMessage(sql, row.id, changes);
  }
}

export function withoutSecret(masterKey: MasterKey, { body }: MessageRow): string | null {
  const message = body === null ? undefined : openMessage(masterKey, body);
  if (message?.type !== 'notification' || !('providerId' in message.notification)) return body;
  return sealMessage(masterKey, { ...message, notification: { ...message.notification, sharedSecret: undefined } });
}
