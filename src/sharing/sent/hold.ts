import { pathFromText, pathToText, type SafePath } from '../../dav/path.ts';
import { findSent, liveSentBy, projectSharers } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { isInTrash } from '../../files/location.ts';
import { PROJECT_PREFIX } from '../../files/space.ts';
import { SidecarError } from '../../lib/errors.ts';
import { clearAlert, raiseAlert } from '../../users/alerts.ts';
import { type Change, changing } from '../change.ts';
import type { Context } from '../context.ts';
import { changeShare, lookAt, rootAt } from './roots.ts';
import { isLive, SENT_TOPIC, shareEnded } from './share-row.ts';

/** Makes a share answer 503 until somebody confirms it, points it elsewhere or revokes it, and alerts `told`. */
export async function holdShare(
  context: Context,
  tx: Change,
  row: SentShareRow,
  heldFor: 'missing' | 'orphaned',
  told: readonly string[] = [row.user],
): Promise<void> {
  const { id, user, name, path, shareWith } = row;
  await changeShare(tx, id, { heldFor, missingSince: null, formerPath: null });
  const kind = heldFor === 'missing' ? 'share-held' : 'share-orphaned';
  for (const each of told) await raiseAlert(tx, { user: each, kind, subject: id, name, party: shareWith });
  tx.afterCommit(() => context.audit('share.held', { share: id, user, path, shareWith, reason: heldFor }));
}

export async function clearHoldAlerts(tx: Change, id: string): Promise<void> {
  await clearAlert(tx, 'share-held', id);
  await clearAlert(tx, 'share-orphaned', id);
}

/** Gives a share to another user. The recipient goes on knowing it by the name of whoever made it. */
export async function handOver(
  tx: Change,
  row: SentShareRow,
  heir: string,
  changes: Partial<SentShareRow>,
): Promise<void> {
  const heldFor = row.heldFor === 'orphaned' ? null : row.heldFor;
  await changeShare(tx, row.id, { ...changes, user: heir, sender: row.sender ?? row.user, heldFor });
  await clearHoldAlerts(tx, row.id);
  const about = { subject: row.id, name: row.name, party: row.shareWith };
  if (heldFor) await raiseAlert(tx, { ...about, user: heir, kind: 'share-held' });
}

/** Holds the shares whose maker has left their project folder, and alerts the folder's members. */
export async function holdOrphans(context: Context, leaver?: string): Promise<void> {
  const { db, users, settings } = context;
  const spaces = Object.keys(settings.current.spaces).map((name) => PROJECT_PREFIX + name);
  for (const { space, user } of spaces.length > 0 ? await projectSharers(db.sql, spaces) : []) {
    const role = user === leaver ? undefined : await users.roleIn(space, user);
    if (role === 'member') continue;
    const members = (await users.membersOf(space)).filter((member) => member !== user);
    await changing(db, async (tx) => {
      for (const row of await liveSentBy(tx.sql, 'user', user)) {
        if (row.space !== space) continue;
        if (!role && row.heldFor === null) await holdShare(context, tx, row, 'orphaned', members);
        // The maker is now only a reader, so cached grants that allow writing must be dropped.
        else if (role && row.write) tx.announce(SENT_TOPIC, row.id);
      }
    });
  }
}

async function checkTarget(context: Context, row: SentShareRow, path: SafePath): Promise<void> {
  const isReserved = isInTrash(path) || path.some(context.store.isHidden);
  const entry = isReserved ? undefined : await lookAt(context, row, path);
  const kind = row.isFolder ? 'folder' : 'file';
  if (!entry) {
    throw new SidecarError(404, 'no_such_path', `There is nothing at ${pathToText(path)}.`, {
      field: 'path',
      hint: `Point the share at the ${kind}'s new place, or revoke it.`,
    });
  }
  if (entry.isFolder === (row.isFolder === 1)) return;
  throw new SidecarError(409, 'wrong_kind', `A ${kind} was shared, and ${pathToText(path)} is not one.`, {
    field: 'path',
    hint: 'Revoke the share, and make a new one.',
  });
}

/** Throws unless the share can be pointed at `path`. Gives the user whose share it would then be. */
export async function checkPointing(
  context: Context,
  found: SentShareRow,
  actor: string | undefined,
  path: SafePath,
): Promise<string> {
  const { users } = context;
  if (!isLive(found)) throw shareEnded(found);
  if (pathToText(path) !== found.path && found.parentId !== null) {
    const hint = `Change the original with \`share update ${found.parentId} --path\`.`;
    throw new SidecarError(409, 'exceeds_original', 'A reshare opens what its original does.', { hint });
  }
  const hasLeft = found.heldFor === 'orphaned' || !(await users.roleIn(found.space, found.user));
  const user = hasLeft ? actor : found.user;
  if (user === undefined || !(await users.roleIn(found.space, user))) {
    const message = `${found.user} has left the project folder, so one of its members must take the share over.`;
    throw new SidecarError(400, 'user_required', message, { field: 'user', hint: 'Name one with --user.' });
  }
  await checkTarget(context, { ...found, user }, path);
  return user;
}

/**
 * Lets a share open what is at `path` now, by default its own, and its reshares with it. If its maker has left the
 * project folder, it passes to `actor`.
 */
export async function pointShare(
  context: Context,
  found: SentShareRow,
  actor: string | undefined,
  path = pathFromText(found.path),
): Promise<void> {
  const { db, audit } = context;
  const user = await checkPointing(context, found, actor, path);
  const moves = pathToText(path) !== found.path;

  await changing(db, async (tx) => {
    const row = (await findSent(tx.sql, 'id', found.id)) ?? found;
    if (!isLive(row)) throw shareEnded(row);
    if (row.path !== found.path)
      throw new SidecarError(409, 'share_changed', 'The share was changed meanwhile.', { hint: 'Try again.' });
    const place = await rootAt(context, { ...row, user }, { space: row.space, path });
    for (const each of [row, ...(await liveSentBy(tx.sql, 'parentId', row.id))]) {
      const { id, shareWith } = each;
      if (user !== each.user) await handOver(tx, each, user, {});
      await changeShare(tx, id, { ...place, heldFor: null, missingSince: null, formerPath: null });
      await clearHoldAlerts(tx, id);
      tx.afterCommit(() =>
        audit(moves ? 'share.moved' : 'share.confirmed', { share: id, user, shareWith, path: place.path }),
      );
    }
  });
  if (found.isFolder) context.folderEtags.survey({ space: context.store.spaces.open(found.space, user), path });
}
