import { pathFromText, pathToText } from '../../dav/path.ts';
import { fold } from '../../dav/spelling.ts';
import type { Sql } from '../../db/database.ts';
import { findSent, missingSent, sentAfter } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { visibleIntents } from '../../db/writes/intents.ts';
import type { FileEvent } from '../../files/events.ts';
import type { Location } from '../../files/location.ts';
import { sharesOf } from '../../files/safe-writes/intent.ts';
import { type Change, changing } from '../change.ts';
import type { Context } from '../context.ts';
import { endShare } from './end.ts';
import { holdShare } from './hold.ts';
import { rootOnDisk } from './on-disk.ts';
import { changeShare, lookAt, rootAt, sharesNear } from './roots.ts';
import { isLive, SENT_TOPIC } from './share-row.ts';

/** Editors save by moving or deleting the old file and putting a new one under its name. They get this long. */
const SAVE_MS = 15_000;
const SHARES_PER_DISK_CHECK = 100;

export const DELETED = 'What was shared has been deleted or moved.';

/** Runs `work` in a transaction, unless the share's root or state has changed since `row` was read. */
function ifUnchanged({ db }: Context, row: SentShareRow, work: (tx: Change) => Promise<unknown>): Promise<void> {
  const fields = ['space', 'path', 'formerPath', 'missingSince', 'heldFor', 'rootIdentity'] as const;
  return changing(db, async (tx) => {
    const now = await findSent(tx.sql, 'id', row.id);
    if (now && isLive(now) && fields.every((field) => now[field] === row[field])) await work(tx);
  });
}

/**
 * Holds a share whose root has gone, is of another kind, or is another folder on the disk. A missing file is first given
 * the time that an editor takes to save.
 */
export async function checkRoot(
  context: Context,
  row: SentShareRow,
  isExcused: (sql: Sql) => Promise<boolean> = async () => false,
): Promise<void> {
  if (!isLive(row) || row.heldFor === 'missing' || row.missingSince !== null) return;
  if (await isExcused(context.db.sql)) return;
  const isReplaced = (await rootOnDisk(context, row)).state === 'replaced';
  const entry = isReplaced ? undefined : await lookAt(context, row, pathFromText(row.path));
  if (entry?.isFolder === (row.isFolder === 1)) return;
  await ifUnchanged(context, row, async (tx) => {
    if (await isExcused(tx.sql)) return;
    if (row.isFolder || entry || isReplaced) await holdShare(context, tx, row, 'missing');
    else await changeShare(tx, row.id, { missingSince: context.jobs.clock.now() });
  });
}

/** Like `checkRoot`, but skips a share that a running write affects, since that write will update the share itself. */
export function checkRootUnlessWritten(context: Context, row: SentShareRow): Promise<void> {
  return checkRoot(context, row, async (sql) => {
    const running = (await visibleIntents(sql)).filter(({ watchUntil }) => watchUntil === null);
    return running.some((intent) => sharesOf(intent).some(({ id }) => id === row.id));
  });
}

/** Checks the root of every share at or below a location that has been found missing. */
export async function checkRootsBelow(context: Context, location: Location): Promise<void> {
  for (const row of await sharesNear(context, location)) await checkRootUnlessWritten(context, row);
}

/** Holds a share whose folder the disk no longer has. Records the identity of a folder that is seen for the first time. */
export async function reviewOnDisk(context: Context, row: SentShareRow): Promise<void> {
  const found = await rootOnDisk(context, row);
  if (found.state === 'away' || found.state === 'replaced') await checkRootUnlessWritten(context, row);
  else if (found.state === 'unrecorded')
    await ifUnchanged(context, row, (tx) => changeShare(tx, row.id, { rootIdentity: found.identity }));
}

/**
 * Gives a job that reviews the next few shares at each round, so that owners hear of a folder that has gone while its
 * share was idle. Its cost does not grow with the number of shares. Requests do not rely on it: each looks for itself.
 */
export function reviewSharesInTurn(context: Context): () => Promise<void> {
  let lastId = '';
  return async () => {
    const rows = await sentAfter(context.db.sql, lastId, SHARES_PER_DISK_CHECK);
    lastId = rows[SHARES_PER_DISK_CHECK - 1]?.id ?? '';
    for (const row of rows.filter((each) => isLive(each) && !each.held && each.heldFor === null)) {
      await reviewOnDisk(context, row).catch((error: unknown) =>
        context.log.debug({ err: error, share: row.id }, 'a shared folder cannot be looked for just now'),
      );
    }
  };
}

/** Opens a share again if a file has taken its name in time. After that time it follows its file, ends, or is held. */
export async function reviewMissing(context: Context, row: SentShareRow): Promise<void> {
  const { id, space, formerPath, missingSince } = row;
  if (missingSince === null) return;
  const isLate = context.jobs.clock.now() - missingSince > SAVE_MS;
  const path = pathFromText(formerPath ?? row.path);
  const isBack = (await lookAt(context, row, path))?.isFolder === false;
  if (!isBack && !isLate) return;
  await ifUnchanged(context, row, async (tx) => {
    const movesBack = isBack && pathToText(path) !== row.path;
    const place = movesBack && (await rootAt(context, row, { space, path }));
    await changeShare(tx, id, { missingSince: null, formerPath: null, ...place });
    if (!isLate) return;
    // A file that is first seen after the deadline may have come late, so it does not count as an editor's save.
    if (isBack || formerPath === null) await holdShare(context, tx, row, 'missing');
    else if (formerPath === row.path) await endShare(context, tx, id, 'revoked', DELETED);
  });
}

/**
 * An editor saves by removing a file and writing a new one of that name. So when a write takes the name of a missing
 * shared file, its share is checked again at once. The returned job checks all shares with a missing root.
 */
export function watchMissing(context: Context): () => Promise<void> {
  const { db, writes, log } = context;
  let mayBeAny = true;
  db.events.on(SENT_TOPIC, () => (mayBeAny = true));

  async function review(isDue: (row: SentShareRow) => boolean): Promise<void> {
    if (!mayBeAny) return;
    mayBeAny = false;
    const rows = await missingSent(db.sql).catch((error: unknown) => {
      mayBeAny = true;
      throw error;
    });
    mayBeAny ||= rows.length > 0;
    for (const row of rows.filter(isDue)) {
      await reviewMissing(context, row).catch((error: unknown) =>
        log.debug({ err: error, share: row.id }, 'a missing file cannot be looked for just now'),
      );
    }
  }

  writes.events.on(({ action, location }: FileEvent) => {
    if (action === 'removed' || action === 'annotated') return;
    return review((row) => fold(row.formerPath ?? row.path) === fold(pathToText(location.path)));
  });
  return () => review(() => true);
}
