import { isSafeSegment } from '../../dav/path.ts';
import type { Sql } from '../../db/database.ts';
import { findEntry, insertEntry } from '../../db/sharing/received.ts';
import type { InboxEntryRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import { readSummary } from './share-row.ts';

/** Leaves room for a suffix within the 255 bytes that file systems allow. */
const MAX_NAME_BYTES = 200;
const NUMBERED_NAMES = 20;

/** Clients on Windows and macOS take names that differ only in case for one. */
export function folderKeyOf(folder: string): string {
  return folder.normalize('NFC').toLowerCase();
}

/** A peer's name for a share, as one path segment that every client can show. */
export function folderNameOf(name: string): string {
  const plain = name
    .normalize('NFC')
    .replace(/^\/+|\/+$/g, '')
    .replace(/[/\\\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029\uFFFE\uFFFF]/gu, '_');
  const { read } = new TextEncoder().encodeInto(plain, new Uint8Array(MAX_NAME_BYTES));
  const cut = plain.slice(0, read).trim();
  return isSafeSegment(cut) ? cut : 'share';
}

function* candidates(row: ReceivedShareRow): Generator<string> {
  const name = folderNameOf(readSummary(row).name);
  const [, stem = name, extension = ''] = /^(.+)(\.[a-z]\w{0,7})$/i.exec(name) ?? [];
  yield name;
  for (let number = 2; number <= NUMBERED_NAMES; number++) yield `${stem} (${number})${extension}`;
  yield `${stem} (${row.id})${extension}`;
}

/** The user's entry for a share, made if need be: whoever joins a group finds the shares that it has. */
export async function ensureEntry(sql: Sql, row: ReceivedShareRow, user: string): Promise<InboxEntryRow> {
  const existing = await findEntry(sql, user, 'shareId', row.id);
  if (existing) return existing;
  for (const folder of candidates(row)) {
    const folderKey = row.state === 'live' ? folderKeyOf(folder) : null;
    const entry = { shareId: row.id, user, state: 'pending', folder, folderKey } as const;
    if (await insertEntry(sql, entry)) return entry;
  }
  throw new Error(`no folder name is free for the share ${row.id}`);
}
