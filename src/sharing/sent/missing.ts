import { pathFromText } from '../../dav/path.ts';
import { fold } from '../../dav/spelling.ts';
import type { Sql } from '../../db/database.ts';
import { findSent, missingSent } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { visibleIntents } from '../../db/writes/intents.ts';
import type { FileEvent } from '../../files/events.ts';
import type { Location } from '../../files/location.ts';
import { sharesOf } from '../../files/safe-writes/intent.ts';
import { type Change, changing } from '../change.ts';
import type { Context } from '../context.ts';
import { endShare } from './end.ts';
import { holdShare } from './hold.ts';
import { changeShare, lookAt, placeAt, sharesNear } from './roots.ts';
import { isLive, SENT_TOPIC } from './share-row.ts';

/** Editors save by moving or deleting the old file and putting a new one under its name. They get this long. */
const SAVE_MS = 15_000;

export const DELETED = 'What was shared has been deleted or moved.';

/** Runs `work` unless the share has changed since `row` was read, and with it what the store was asked about. */
function ifUnchanged({ db }: Context, row: SentShareRow, work: (tx: Change) => Promise<unknown>): Promise<void> {
  const fields = ['space', 'path', 'formerPath', 'missingSince', 'heldFor'] as const;
  return changing(db, async (tx) => {
    const now = await findSent(tx.sql, 'id', row.id);
    if (now && isLive(now) && fields.every((field) => now[field] === row[field])) await work(tx);
  });
}

/** Holds a share whose root has gone or is of another kind. A missing file first gets the time of an editor's save. */
export async function checkRoot(
  context: Context,
  row: SentShareRow,
  isExcused: (sql: Sql) => Promise<boolean> = async () => false,
): Promise<void> {
  if (!isLive(row) || row.heldFor === 'missing' || row.missingSince !== null) return;
  if (await isExcused(context.db.sql)) return;
  const entry = await lookAt(context, row, pathFromText(row.path));
  if (entry?.isFolder === (row.isFolder === 1)) return;
  await ifUnchanged(context, row, async (tx) => {
    if (await isExcused(tx.sql)) return;
    if (row.isFolder || entry) await holdShare(context, tx, row, 'missing');
    else await changeShare(tx, row.id, { missingSince: context.jobs.clock.now() });
  });
}

/** For a root that was found missing while a write may be moving it. That write settles the matter itself. */
export function checkRootUnlessWritten(context: Context, row: SentShareRow): Promise<void> {
  return checkRoot(context, row, async (sql) => {
    const running = (await visibleIntents(sql)).filter(({ watchUntil }) => watchUntil === null);
    return running.some((intent) => sharesOf(intent).some(({ id }) => id === row.id));
  });
}

/** Something has been found missing at this location, and with it the root of every share at or below it. */
export async function checkRootsBelow(context: Context, location: Location): Promise<void> {
  for (const row of await sharesNear(context, location)) await checkRootUnlessWritten(context, row);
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
    await changeShare(tx, id, { missingSince: null, formerPath: null, ...(isBack && placeAt({ space, path })) });
    if (!isLate) return;
    // Nobody can tell when a file came that is first seen now.
    if (isBack || formerPath === null) await holdShare(context, tx, row, 'missing');
    else if (formerPath === row.path) await endShare(context, tx, id, 'revoked', DELETED);
  });
}

/** Looks after the shares whose file is missing: when a write gives one's name to a file, and every second. */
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
    return review((row) => fold(row.formerPath ?? row.path) === fold(placeAt(location).path));
  });
  return () => review(() => true);
}
