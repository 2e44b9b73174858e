import { isSafeSegment } from '../../dav/path.ts';
import type { Sql } from '../../db/database.ts';
import { findEntry, insertEntry, insertName, updateEntry, usedNames } from '../../db/sharing/received.ts';
import type { InboxEntryRow, ReceivedShareRow } from '../../db/sharing/tables.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Change } from '../change.ts';
import { readSummary } from './share-row.ts';

/** Leaves room for a suffix within the 255 bytes that file systems allow. */
const MAX_NAME_BYTES = 200;
const MAX_CHOSEN_NAME_BYTES = 255;
const NUMBERED_NAMES = 50;

/** Folds a folder name for comparison, because Windows and macOS treat names that differ only in case as the same. */
export function folderKeyOf(folder: string): string {
  return folder.normalize('NFC').toLowerCase();
}

/** Turns the name that a peer gave a share into one path segment that every client can show. */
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

/**
 * Returns the user's inbox entry for a share. It is created on demand, so that a new member of a group sees the group's
 * shares. Its folder name is one that the user has never had, because a sync client would otherwise upload the files of
 * an earlier share with that name into this one.
 */
export async function ensureEntry(sql: Sql, row: ReceivedShareRow, user: string): Promise<InboxEntryRow> {
  const existing = await findEntry(sql, user, 'shareId', row.id);
  if (existing) return existing;
  const folders = [...candidates(row)];
  const used = await usedNames(sql, user, folders.map(folderKeyOf));
  for (const folder of folders) {
    const folderKey = folderKeyOf(folder);
    if (used.has(folderKey)) continue;
    const ids = { shareId: row.id, user };
    const entry = { ...ids, state: 'pending', folder, folderKey: row.state === 'live' ? folderKey : null } as const;
    if (!(await insertEntry(sql, entry))) continue;
    await insertName(sql, { ...ids, folderKey });
    return entry;
  }
  throw new Error(`no folder name is free for the share ${row.id}`);
}

/** Renames an entry. The user may reuse the name of an ended share, but no new share is ever given the old name. */
export async function renameEntry(tx: Change, entry: InboxEntryRow, name: string): Promise<void> {
  const { shareId, user } = entry;
  const folder = name.normalize('NFC');
  if (!isSafeSegment(folder) || folder.trim() === '' || Buffer.byteLength(folder) > MAX_CHOSEN_NAME_BYTES) {
    const message = `A name has 1 to ${MAX_CHOSEN_NAME_BYTES} bytes, no slash, backslash or control character, and is not "." or "..".`;
    throw new SidecarError(400, 'bad_name', message, { field: 'name' });
  }
  const folderKey = folderKeyOf(folder);
  const holder = await findEntry(tx.sql, user, 'folderKey', folderKey);
  if (holder && holder.shareId !== shareId) {
    throw new SidecarError(409, 'name_taken', `Another share in your inbox is called "${holder.folder}".`, {
      field: 'name',
      hint: 'Choose another name, or rename or decline that share first.',
    });
  }
  await updateEntry(tx, entry, { folder, folderKey });
  await insertName(tx.sql, { shareId, user, folderKey });
}
