import { z } from 'zod';
import { SidecarError } from '../../errors.ts';
import type { Server } from '../../ocm/address.ts';
import { isJsonObject, type Json } from '../../ocm/message.ts';
import type { Foundations } from '../context.ts';
import type { MessageType } from '../outbox/types.ts';

const MAX_REQUESTS = 1000;

export interface Bounds {
  readonly signal: AbortSignal;
  /** For reading the entries of one type. */
  readonly deadlineMs: number;
}

export interface Entry {
  readonly journalId: number;
  readonly message: Json;
}

const replySchema = z.object({
  entries: z.array(
    z.object({
      journalId: z.number().int().min(1).max(999_999_999_999_999),
      // PHP writes an empty object as `[]`.
      message: z.union([z.custom<Json>(isJsonObject), z.tuple([]).transform(() => ({}))]),
    }),
  ),
});

export function isCompacted(entry: Entry): boolean {
  return Object.keys(entry.message).length === 0;
}

/** Every entry above `since`, or an error. A peer may cap its replies, so only an empty one shows the end. */
export async function readJournal(
  { peers, settings }: Foundations,
  server: Server,
  type: MessageType,
  since: number,
  bounds: Bounds,
): Promise<Entry[]> {
  const broken = (problem: string, retryAfterSeconds?: number): SidecarError =>
    new SidecarError(502, 'bad_journal', `The ${type} journal of ${server.host} ${problem}.`, {
      hint: 'Nothing was removed because of it.',
      retryAfterSeconds,
    });
  const giveUp = performance.now() + bounds.deadlineMs;
  const entries: Entry[] = [];
  let maxBytes = settings.current.journal.replayMebibytes * 2 ** 20;
  let last = since;

  for (let request = 0; request < MAX_REQUESTS && maxBytes > 0 && performance.now() < giveUp; request++) {
    const deadlineMs = Math.ceil(giveUp - performance.now());
    const reply = await peers.get(server, `journal?since=${last}&messageType=${type}`, {
      maxBytes,
      deadlineMs,
      signal: bounds.signal,
    });
    if (reply.status !== 200) throw broken(`could not be read: ${reply.reason}`, reply.retryAfterSeconds);
    const page = replySchema.safeParse(reply.json).data?.entries;
    if (!page) throw broken('is not a list of entries');
    if (page.length === 0) return entries;
    for (const entry of page) {
      if (entry.journalId <= last) throw broken('is out of order');
      last = entry.journalId;
      entries.push(entry);
    }
    maxBytes -= Buffer.byteLength(reply.text);
  }
  throw broken('does not end within the limits of a replay');
}
