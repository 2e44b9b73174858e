import { hash, randomUUID } from 'node:crypto';
import { pathToText } from '../dav/path.ts';
import { fold } from '../dav/spelling.ts';
import type { Database, Transaction } from '../db/database.ts';
import { flagOf } from '../db/sharing/tables.ts';
import { changesSince, insertActivity, lastChangeAt, updateActivity } from '../db/trash/activity.ts';
import { setItemState } from '../db/trash/items.ts';
import type { ActivityRow } from '../db/trash/tables.ts';
import { batched } from '../lib/batch.ts';
import type { FileEvent, FileListener } from './events.ts';
import type { Actor, Entry } from './file-system.ts';
import { isInTrash, type Location } from './location.ts';

/** How far a store's clock may be ahead of ours before a file counts as changed by somebody else. */
const CLOCK_SLACK_MS = 2000;

let lastPosition = 0;

export function nextPosition(): number {
  lastPosition = Math.max(lastPosition + 1, Date.now() * 1000);
  return lastPosition;
}

export function pathKeyOf({ space, path }: Location): string {
  return hash('sha256', space + fold(pathToText(path)), 'base64url').slice(0, 22);
}

/** A recipient's address, or a user's name. */
export function nameOf({ user, share }: Actor): string {
  return share?.shareWith ?? user;
}

/** Whether a file is still the one that a change left. Not every store gives an ETag for a write, or keeps it in a move. */
export function isUnchangedSince(change: ActivityRow, entry: Entry, hasMoved = false): boolean {
  if (entry.isFolder || change.isFolder) return entry.isFolder === (change.isFolder === 1);
  if (change.etag !== null && !hasMoved) return change.etag === entry.etag;
  return entry.size === change.size && (entry.modified ?? 0) <= change.modifiedBy;
}

function actionOf({ action, from, isFolder }: FileEvent): ActivityRow['action'] {
  if (action === 'removed') return action;
  if (action === 'moved' && from && !isInTrash(from.path)) return action;
  return isFolder ? 'made' : 'wrote';
}

function rowOf(event: FileEvent, last: ActivityRow | undefined): ActivityRow {
  const { location, from, keptAs, by = { user: '' } } = event;
  const action = actionOf(event);
  const at = Date.now();
  const repeats = event.created === false && !event.passedThrough && last?.by === nameOf(by);
  const version = keptAs ? { trashId: keptAs[1], keptAt: at } : repeats ? last : undefined;
  return {
    id: randomUUID(),
    at,
    position: nextPosition(),
    action,
    space: location.space,
    path: pathToText(location.path),
    pathKey: pathKeyOf(location),
    source: action === 'moved' && from ? pathToText(from.path) : null,
    rootDepth: (by.share ?? by.rollback)?.root.length ?? 0,
    by: nameOf(by),
    shareId: by.share?.id ?? by.rollback?.shareId ?? null,
    isFolder: flagOf(event.isFolder),
    created: flagOf(event.created),
    size: event.action === 'made' || event.shallow ? 0 : (event.size ?? null),
    etag: event.etag ?? null,
    modifiedBy: Math.ceil(Math.max(at, event.modified ?? 0)) + CLOCK_SLACK_MS,
    trashId: version?.trashId ?? null,
    keptAt: version?.keptAt ?? null,
    count: 1,
    rollbackId: by.rollback?.id ?? null,
    undoes: flagOf(by.rollback?.undoes),
    undone: 0,
  };
}

async function saveActivity({ sql }: Transaction, changes: { row: ActivityRow; keptId?: string }[]): Promise<void> {
  for (const { keptId } of changes) if (keptId) await setItemState(sql, keptId, 'kept');
  await insertActivity(sql, ...changes.map(({ row }) => row));
}

/** Records a change, for a share's activity and its rollback, and confirms the version that it put in the trash. */
async function recordActivity(db: Database, event: FileEvent): Promise<void> {
  const { action, location, keptAs, incomplete } = event;
  if (isInTrash(location.path)) return;
  const isNew = event.created === true && !event.passedThrough;
  const last = isNew ? undefined : await lastChangeAt(db.sql, pathKeyOf(location));
  if (action === 'annotated') {
    // Setting a time may change the ETag too, and must not make a writer's own file look like somebody else's.
    if (event.modified === undefined || !event.by || last?.by !== nameOf(event.by)) return;
    await updateActivity(db.sql, last.id, {
      etag: null,
      modifiedBy: Math.max(last.modifiedBy, event.modified + CLOCK_SLACK_MS),
    });
    return;
  }
  // A pass-through change is recorded only if it overrides one that a rollback could take back.
  if (event.passedThrough && !last?.shareId && !last?.trashId) return;
  await db.groupCommit(saveActivity, { row: rowOf(event, last), keptId: incomplete ? undefined : keptAs?.[1] });
}

/**
 * Returns the listener that records activity. A copy job makes thousands of new files. A rollback needs to know of one
 * only if it follows an earlier change to the same path, so the others are not recorded.
 */
export function activityRecorder(db: Database): FileListener {
  const changesAt = batched((pathKeys: string[]) => changesSince(db.sql, 0, pathKeys));
  async function isFirstChange({ location }: FileEvent): Promise<boolean> {
    const key = pathKeyOf(location);
    return !(await changesAt(key)).some(({ pathKey }) => pathKey === key);
  }
  return async (event) => {
    const isFetched = event.by?.isCopyJob && event.action === 'wrote' && event.created;
    if (!isFetched || !(await isFirstChange(event))) await recordActivity(db, event);
  };
}
