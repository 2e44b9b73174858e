import { SidecarError } from '../../lib/errors.ts';
import type { Server } from '../../ocm/address.ts';
import { isJsonObject, type Json } from '../../ocm/message.ts';
import type { Foundations } from '../context.ts';
import type { MessageType } from '../outbox/types.ts';

const MAX_REQUESTS = 1000;
const MAX_ENTRIES = 200_000;
const MAX_JOURNAL_ID = 999_999_999_999_999;

export interface Bounds {
  readonly signal: AbortSignal;
  /** The time allowed for reading all the entries of one message type. */
  readonly deadlineMs: number;
}

export interface Entry {
  readonly journalId: number;
  readonly message: Json;
}

/** Checked by hand, because a zod schema would copy thousands of entries and block the event loop meanwhile. */
function isEntry(value: unknown): value is Entry {
  if (!isJsonObject(value)) return false;
  const { journalId, message } = value;
  // PHP writes an empty object as `[]`.
  const isMessage = isJsonObject(message) || (Array.isArray(message) && message.length === 0);
  return isMessage && typeof journalId === 'number' && Number.isInteger(journalId) && journalId <= MAX_JOURNAL_ID;
}

export function isCompacted(entry: Entry): boolean {
  return Object.keys(entry.message).length === 0;
}

/** Reads every entry above `since`, or throws. A peer may limit its page size, so only an empty page marks the end. */
export async function readJournal(
  { peers, settings }: Foundations,
  server: Server,
  type: MessageType,
  since: number,
  bounds: Bounds,
): Promise<Entry[]> {
  const broken = (problem: string, retryAfterSeconds?: number): SidecarError =>
    new SidecarError(502, 'bad_journal', `The ${type} journal of ${server.host} ${problem.replace(/\.$/, '')}.`, {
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
    const page = isJsonObject(reply.json) ? reply.json.entries : undefined;
    if (!Array.isArray(page) || !page.every(isEntry)) throw broken('is not a list of entries');
    if (entries.length + page.length > MAX_ENTRIES) throw broken(`has more than ${MAX_ENTRIES} entries`);
    if (page.length === 0) return entries;
    for (const entry of page) {
      if (entry.journalId <= last) throw broken('is out of order');
      last = entry.journalId;
      entries.push(entry);
    }
    maxBytes -= Buffer.byteLength(reply.text);
  }
  throw broken('is too large or too slow to be read within the limits of a replay');
}
