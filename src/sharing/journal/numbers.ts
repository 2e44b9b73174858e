import type { IncomingHttpHeaders } from 'node:http';
import type { MasterKey } from '../../crypto/master-key.ts';
import type { Sql } from '../../db/database.ts';
import { forgetSeen, readCursor, seenAbove, writeCursor, writeSeen } from '../../db/sharing/cursors.ts';
import type { Channel } from '../../db/sharing/messages.ts';
import type { SeenRow } from '../../db/sharing/tables.ts';

/** How many journal numbers we remember on either side of a cursor. Older ones are assumed to have been applied. */
const REMEMBERED_NUMBERS = 10_000;

export function readNumber(text: unknown): number | undefined {
  return typeof text === 'string' && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** Reads `OCM-Journal-Id`. A message whose header is missing or malformed is accepted without a number. */
export function journalIdOf(headers: IncomingHttpHeaders): number | undefined {
  return readNumber(headers['ocm-journal-id']) || undefined;
}

/**
 * Hashes a parsed message, so that the JSON's layout does not matter. A notification's secret is left out, because the
 * sender erases it from its journal when the share ends.
 */
export function digestOf(masterKey: MasterKey, content: object): string {
  return masterKey.hash(JSON.stringify({ ...content, sharedSecret: undefined }));
}

/** Sets the cursor, and advances it over any following numbers that arrived early. Returns whether a gap remains. */
export async function moveCursor(sql: Sql, channel: Channel, to: number): Promise<boolean> {
  let cursor = to;
  const isNext = (journalId: number): boolean => journalId === cursor + 1;
  let ahead = await seenAbove(sql, channel, cursor, 1);
  if (ahead.some(isNext)) ahead = await seenAbove(sql, channel, cursor, REMEMBERED_NUMBERS);
  for (const journalId of ahead) if (isNext(journalId)) cursor = journalId;
  await writeCursor(sql, channel, cursor);
  await forgetSeen(sql, channel, 0, cursor - REMEMBERED_NUMBERS);
  return ahead.some((journalId) => journalId > cursor);
}

/** Records a live message that has been applied. Returns whether it leaves a gap. */
export async function recordNumber(sql: Sql, seen: SeenRow): Promise<boolean> {
  const cursor = await readCursor(sql, seen);
  if (seen.journalId > cursor + 1) {
    if ((await seenAbove(sql, seen, cursor, REMEMBERED_NUMBERS)).length < REMEMBERED_NUMBERS)
      await writeSeen(sql, seen);
    return true;
  }
  await writeSeen(sql, seen);
  return seen.journalId > cursor && moveCursor(sql, seen, seen.journalId);
}
