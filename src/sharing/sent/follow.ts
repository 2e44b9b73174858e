import { joinPaths, pathFromText, pathToText, type SafePath, slicePath } from '../../dav/path.ts';
import { holds } from '../../dav/spelling.ts';
import { findSent } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { isInTrash, type Location } from '../../files/location.ts';
import type { AffectedShare, Intent, Outcome, ShareRules } from '../../files/safe-writes/intent.ts';
import { type Change, changing } from '../change.ts';
import type { Context } from '../context.ts';
import { endShare } from './end.ts';
import { handOver, holdShare } from './hold.ts';
import { checkRoot, checkRootsBelow, DELETED, reviewOnDisk } from './missing.ts';
import { changeShare, hasRoot, isSpeltAlike, rootAt, sharesBelow, sharesNear } from './roots.ts';
import { isLive } from './share-row.ts';

/** Where macOS, Linux desktops, Windows and NAS systems put what their users delete. */
const DESKTOP_TRASH = /\/(?:\.trash(?:es|-\d+)?|\.local\/share\/trash|\$recycle\.bin|recycler|[#.@]recycle)\//i;

function sourceOf(intent: Intent): Location | undefined {
  return intent.action === 'remove' ? intent : intent.action === 'move' ? intent.from : undefined;
}

/** Whether a write ends the shares at its destination. Only a file that replaces a file keeps them. */
function displaces({ action, replaces, isFolder }: Intent): boolean {
  return (action === 'move' || action === 'replace') && (replaces === 'folder' || (replaces === 'file' && isFolder));
}

/** Whether a move takes its shares along. Otherwise it counts as a deletion. */
function carriesShares({ store }: Context, { action, from, space, path }: Intent): boolean {
  if (action !== 'move' || from?.space !== space || isInTrash(path) || path.some(store.isHidden)) return false;
  return !DESKTOP_TRASH.test(pathToText(path)) || DESKTOP_TRASH.test(pathToText(from.path));
}

function movedPath(text: string, from: SafePath, to: SafePath): SafePath {
  const path = pathFromText(text);
  return holds(from, path) ? joinPaths(to, slicePath(path, from.length)) : path;
}

/** Updates or ends a share whose root has been deleted or moved as part of `source`. */
async function leave(context: Context, tx: Change, row: SentShareRow, intent: Intent, source: Location): Promise<void> {
  const { id, space, user, shareWith } = row;
  if (intent.handsOver) {
    const place = await rootAt(context, row, {
      space: intent.space,
      path: movedPath(row.path, source.path, intent.path),
    });
    const formerPath = row.formerPath && pathToText(movedPath(row.formerPath, source.path, intent.path));
    return handOver(tx, row, intent.user, { ...place, formerPath });
  }
  const follows = carriesShares(context, intent);
  const path = follows ? movedPath(row.path, source.path, intent.path) : undefined;
  const isRespelt = follows && holds(source.path, intent.path);
  const maySave = !row.isFolder && pathFromText(row.path).length === source.path.length && !isRespelt;

  if (maySave && row.heldFor !== 'missing') {
    // A deleted file keeps `path` equal to `formerPath`, which makes `reviewMissing` end its share if no file comes.
    const formerPath = row.formerPath ?? row.path;
    const missingSince = row.missingSince ?? context.jobs.clock.now();
    await changeShare(tx, id, {
      ...(await rootAt(context, row, { space, path: path ?? pathFromText(formerPath) })),
      formerPath,
      missingSince,
    });
  } else if (path) {
    const formerPath = row.formerPath && pathToText(movedPath(row.formerPath, source.path, intent.path));
    await changeShare(tx, id, { ...(await rootAt(context, row, { space, path })), formerPath });
  } else {
    await endShare(context, tx, id, 'revoked', DELETED);
  }
  if (path) tx.afterCommit(() => context.audit('share.moved', { share: id, user, shareWith, path: pathToText(path) }));
}

/** Makes shares follow, or end with, the files and folders that writes move or delete. */
export function shareRules(context: Context): ShareRules {
  const { db } = context;

  async function affectedBy(intent: Intent): Promise<AffectedShare[]> {
    const source = sourceOf(intent);
    const leaving = source ? await sharesBelow(context, source) : [];
    const displaced = displaces(intent) ? await sharesBelow(context, intent) : [];
    const noted = ({ id, user, path }: SentShareRow, leaves: boolean): AffectedShare => ({ id, user, path, leaves });
    return [...leaving.map((row) => noted(row, true)), ...displaced.map((row) => noted(row, false))];
  }

  /** Returns undefined if the share has ended or has another path by now, so that an outcome is applied only once. */
  async function rowOf({ id, path }: AffectedShare, sql = db.sql): Promise<SentShareRow | undefined> {
    const row = await findSent(sql, 'id', id);
    return row && isLive(row) && row.path === path ? row : undefined;
  }

  /** A share that follows a write records whatever arrives, so what leaves must be compared with the disk first. */
  async function beforeWrite(shares: readonly AffectedShare[]): Promise<void> {
    for (const share of context.store.spaces.directory ? shares : []) {
      const row = share.leaves && (await rowOf(share));
      if (row) await reviewOnDisk(context, row);
    }
  }

  /** A write may have named another spelling of the root. If the root is still there, that was another folder. */
  async function hasStayed(share: AffectedShare, intent: Intent, source: Location): Promise<boolean> {
    const row = await rowOf(share);
    const isRespelt = intent.action === 'move' && holds(source.path, intent.path) && !intent.handsOver;
    return row !== undefined && !isSpeltAlike(source, row) && !isRespelt && hasRoot(context, row);
  }

  async function conclude(intent: Intent, outcome: Outcome, shares: readonly AffectedShare[]): Promise<void> {
    const source = sourceOf(intent);
    const changed: AffectedShare[] = [];
    for (const share of shares) {
      if (outcome === 'done') {
        if (!(source && share.leaves && (await hasStayed(share, intent, source)))) changed.push(share);
      } else if (outcome === 'mixed') {
        changed.push(share);
      } else {
        const row = await rowOf(share);
        if (row) await checkRoot(context, row);
      }
    }
    if (changed.length === 0) return;
    await changing(db, async (tx) => {
      for (const share of changed) {
        const row = await rowOf(share, tx.sql);
        if (!row) continue;
        if (outcome === 'mixed') await holdShare(context, tx, row, 'missing');
        else if (source && share.leaves) await leave(context, tx, row, intent, source);
        else await endShare(context, tx, row.id, 'revoked', DELETED);
      }
    });
  }

  return {
    affectedBy,
    beforeWrite,
    conclude,
    sharerAt: async (location) => (await sharesNear(context, location))[0]?.user,
    foundMissing: (location) => checkRootsBelow(context, location),
  };
}
