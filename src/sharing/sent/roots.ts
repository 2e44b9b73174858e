import { homeTemplate } from '../../config/homes.ts';
import { pathFromText, pathToText, ROOT, type SafePath } from '../../dav/path.ts';
import { EXACT_SPELLING, fold, holds } from '../../dav/spelling.ts';
import type { Sql } from '../../db/database.ts';
import { liveSentBelow, liveSentInHomes, rootKeyOf, updateSent } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { visibleIntents } from '../../db/writes/intents.ts';
import { unavailable } from '../../files/errors.ts';
import type { Entry } from '../../files/file-system.ts';
import type { Location } from '../../files/location.ts';
import { pausedBy } from '../../files/safe-writes/intent.ts';
import { type Change, changing } from '../change.ts';
import type { Foundations } from '../context.ts';
import { rootOnDisk } from './on-disk.ts';
import { SENT_TOPIC } from './share-row.ts';

export function locationOf({ space, path }: Pick<SentShareRow, 'space' | 'path'>): Location {
  return { space, path: pathFromText(path) };
}

/** The columns that say where a share's root is. */
type Place = Pick<SentShareRow, 'space' | 'path' | 'rootKey' | 'rootIdentity'>;

/** Records no identity, so the first folder that is seen at this location will count as the shared one. */
export function placeAt(location: Location): Place {
  return { space: location.space, path: pathToText(location.path), rootKey: rootKeyOf(location), rootIdentity: null };
}

/** Ties a share to what is at `location` now. A move needs this too, since some stores make one by copying. */
export async function rootAt(
  context: Foundations,
  { user, isFolder }: Pick<SentShareRow, 'user' | 'isFolder'>,
  location: Location,
): Promise<Place> {
  const place = placeAt(location);
  const found = await rootOnDisk(context, { ...place, user, isFolder });
  return found.state === 'unrecorded' ? { ...place, rootIdentity: found.identity } : place;
}

export async function changeShare(tx: Change, id: string, changes: Partial<SentShareRow>): Promise<void> {
  await updateSent(tx.sql, id, changes);
  tx.announce(SENT_TOPIC, id);
}

/** The live shares whose root is at or below a location, in any spelling that some store would take for it. */
export async function sharesNear({ db }: Foundations, location: Location): Promise<SentShareRow[]> {
  const rows = await liveSentBelow(db.sql, rootKeyOf(location));
  return rows.filter((row) => fold(row.space) === fold(location.space) && holds(location.path, pathFromText(row.path)));
}

export function isSpeltAlike(location: Location, row: SentShareRow): boolean {
  return row.space === location.space && holds(location.path, pathFromText(row.path), EXACT_SPELLING);
}

/** The live shares whose root is at or below a location, as this store reads names. */
export async function sharesBelow(context: Foundations, location: Location): Promise<SentShareRow[]> {
  const rows = await sharesNear(context, location);
  const other = rows.find((row) => !isSpeltAlike(location, row));
  if (!other) return rows;
  const spelling = await context.store.spaces.open(other.space, other.user).abilities();
  const isInSpace = (row: SentShareRow): boolean => fold(row.space, spelling) === fold(location.space, spelling);
  return rows.filter((row) => isInSpace(row) && holds(location.path, pathFromText(row.path), spelling));
}

/** What is at a path in the share's space. 503 if the space itself is missing, which says nothing about the path. */
export async function lookAt({ store }: Foundations, row: SentShareRow, path: SafePath): Promise<Entry | undefined> {
  const { backend } = store.spaces.open(row.space, row.user);
  const entry = await backend.stat(path, { isFolder: row.isFolder === 1 });
  if (entry || (path.length > 0 && (await backend.stat(ROOT, { isFolder: true })))) return entry;
  throw unavailable("the share's space is missing");
}

export async function hasRoot(context: Foundations, row: SentShareRow): Promise<boolean> {
  return (await lookAt(context, row, pathFromText(row.path)))?.isFolder === (row.isFolder === 1);
}

/** The ids of the shares that a write may end or move, while that is running or has yet to be settled. */
export async function pausedShares(sql: Sql): Promise<string[]> {
  return (await visibleIntents(sql)).flatMap(pausedBy);
}

/** Moves shares to the right space after `store.home` has changed between one home for each user and one for all. */
export async function followHomes({ db, settings }: Foundations): Promise<void> {
  const isCommon = settings.current.store.actAs === 'service' && !homeTemplate(settings.current).includes('{user}');
  const rows = await liveSentInHomes(db.sql, isCommon ? 'own' : 'common');
  if (rows.length === 0) return;
  await changing(db, async (tx) => {
    for (const { id, user, path } of rows) {
      const space = isCommon ? 'home' : `home:${user}`;
      await changeShare(tx, id, placeAt(locationOf({ space, path })));
    }
  });
}
