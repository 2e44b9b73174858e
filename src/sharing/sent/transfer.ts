import { joinPaths, pathFromText, pathToText, ROOT, type SafePath, slicePath } from '../../dav/path.ts';
import { EXACT_SPELLING, holds } from '../../dav/spelling.ts';
import { databaseUnavailable } from '../../db/engine.ts';
import { liveSentBy } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { PartialFailure, unavailable } from '../../files/errors.ts';
import type { Entry, FileSystem } from '../../files/file-system.ts';
import { mounts } from '../../files/mounts.ts';
import { whileLocked } from '../../files/safe-writes/context.ts';
import { safeWrites } from '../../files/safe-writes/index.ts';
import { type Intent, versionOf } from '../../files/safe-writes/intent.ts';
import { type Space, WHOLE_STORE } from '../../files/space.ts';
import { beginMoveAcross } from '../../files/stream-across.ts';
import { SidecarError } from '../../lib/errors.ts';
import { changing } from '../change.ts';
import type { Context } from '../context.ts';
import { handOver } from './hold.ts';
import { checkRootUnlessWritten } from './missing.ts';
import { rootOnDisk } from './on-disk.ts';
import { lookAt, placeAt, sharesBelow } from './roots.ts';
import type { Transferred } from './types.ts';

/** `From alice`, or `From alice (2)` if that is taken. */
async function freeFolder({ backend }: Space, leaver: string): Promise<SafePath> {
  for (let number = 1; ; number++) {
    const path = pathFromText(number === 1 ? `From ${leaver}` : `From ${leaver} (${number})`);
    if (!(await backend.stat(path, { isFolder: true }))) return path;
  }
}

/** The shared files and folders that are not inside another shared folder. Missing or replaced ones are left out. */
async function topRoots(context: Context, rows: readonly SentShareRow[]): Promise<[SafePath, Entry][]> {
  const roots: [SafePath, Entry][] = [];
  for (const row of rows.toSorted((one, other) => one.path.length - other.path.length)) {
    const path = pathFromText(row.path);
    if (row.heldFor === 'missing' || roots.some(([root]) => holds(root, path, EXACT_SPELLING))) continue;
    const isReplaced = (await rootOnDisk(context, row)).state === 'replaced';
    const entry = isReplaced ? undefined : await lookAt(context, row, path);
    if (entry?.isFolder === (row.isFolder === 1)) roots.push([path, entry]);
    else await checkRootUnlessWritten(context, row);
  }
  return roots;
}

/** A shared file or folder on its way from the leaver's home to the heir's. */
interface Handover {
  readonly from: Space;
  readonly to: Space;
  readonly path: SafePath;
  readonly target: SafePath;
  readonly entry: Entry;
}

/** When a write with this intent succeeds, the shares at and below the source become the heir's, at the target. */
function intentOf({ from, to, path, target, entry }: Handover): Intent {
  return {
    action: 'move',
    space: to.id,
    path: target,
    from: { space: from.id, path },
    user: to.user,
    isFolder: entry.isFolder,
    sourceVersion: versionOf(entry),
    handsOver: true,
  };
}

async function prepareTarget({ writes }: Context, { to, target }: Handover): Promise<void> {
  for (let depth = 1; depth < target.length; depth++) {
    const folder = slicePath(target, 0, depth);
    if (!(await to.backend.stat(folder, { isFolder: true }))) await safeWrites(to, writes).makeFolder(folder);
  }
  await writes.foundMissing({ space: to.id, path: target });
}

/** One MOVE on the store, from one home to the other. Its stored intent carries the shares along, also after a crash. */
async function moveRoot({ store, writes }: Context, handover: Handover): Promise<void> {
  const { from, to, path, target } = handover;
  const { isFolder } = handover.entry;
  const { backend } = store.spaces.open(WHOLE_STORE, to.user);
  await whileLocked({ space: from, writes }, [path], async () => {
    await writes.run(async (declare) => {
      await declare(intentOf(handover));
      await backend.move(joinPaths(from.root, path), joinPaths(to.root, target), { isFolder, overwrite: false });
      if (!(await to.backend.stat(target, { isFolder }))) throw unavailable('it confirmed a move that it has not made');
    });
    const [source, location] = [
      { space: from.id, path },
      { space: to.id, path: target },
    ];
    await writes.events.raise({ action: 'moved', location, from: source, isFolder, created: true });
  });
  // If the whole home was shared, it has been moved, so the leaver gets an empty one.
  if (path.length === 0) await backend.makeFolder(from.root);
}

/** Both homes in one tree, as `from` and `to`. A shared home is emptied, but its own folder stays. */
function bothHomes({ files }: Context, { from, to }: Handover): FileSystem {
  const leavers = files.inSpace(from);
  const remove: FileSystem['remove'] = async (path, options) => {
    if (path.length > 0) await leavers.remove(path, options);
  };
  return mounts({
    name: 'homes',
    onlyMounts: 'Only homes are here.',
    list: async () => [],
    open: (name) => (name === 'from' ? { ...leavers, remove } : files.inSpace(to)),
  });
}

/**
 * Copies the files through the sidecar, and hands the shares over once the copy is whole. After a failure or a crash
 * the shares stay with the originals. Gives the function that then removes the originals.
 */
async function copyRoot(context: Context, handover: Handover): Promise<() => Promise<void>> {
  const { writes } = context;
  const { from, to, path, target, entry } = handover;
  const source = { space: from.id, path };
  const removeOriginals = await whileLocked({ space: from, writes }, [path], () =>
    writes.run(async (declare) => {
      // This pauses the shares and keeps other writes off the source. The move's intent would also block the copy's own.
      await declare({
        ...source,
        action: 'remove',
        user: from.user,
        isFolder: entry.isFolder,
        sourceVersion: versionOf(entry),
      });
      const paths = [joinPaths(pathFromText('from'), path), joinPaths(pathFromText('to'), target)] as const;
      const removal = await beginMoveAcross(bothHomes(context, handover), ...paths).catch(async (error: unknown) => {
        await context.files
          .inSpace(to)
          .remove(target)
          .catch(() => {});
        throw error instanceof PartialFailure ? new SidecarError(error.status, error.code, error.message) : error;
      });
      await declare(intentOf(handover));
      return removal;
    }),
  );
  if ((await sharesBelow(context, source)).length > 0)
    throw databaseUnavailable('The shares could not be handed over.', 'the files were copied');
  return removeOriginals;
}

/** Refuses unless files can be read in the leaver's home, and written and served in the heir's. */
async function checkHomes({ store }: Context, leaver: string, to: Space): Promise<void> {
  const heir = to.user;
  if (store.isReadOnly(heir))
    throw new SidecarError(
      403,
      'read_only',
      `The files of ${heir} are read-only here, so nothing can be moved there.`,
      { field: 'to' },
    );
  const logins = store.remote?.logins;
  for (const user of logins ? [leaver, heir] : []) {
    if ((await logins?.stateOf(user)) === 'connected') continue;
    throw new SidecarError(409, 'not_connected', `No working login to the file server is kept for ${user}.`, {
      hint: `Run \`ocm-sidecar user connect ${user}\` first.`,
    });
  }
  if (!(await to.backend.stat(ROOT, { isFolder: true })))
    throw new SidecarError(409, 'no_home', `${heir} has no home folder on the file server.`, { field: 'to' });
}

async function transfer(context: Context, leaver: string, heir: string): Promise<Transferred> {
  const { db, store, users, settings, audit } = context;
  if (leaver === heir) throw new SidecarError(400, 'same_user', 'Name two different users.', { field: 'to' });
  const from = store.spaces.open(store.spaces.homeOf(leaver), leaver);
  const to = store.spaces.open(store.spaces.homeOf(heir), heir);
  const all = await liveSentBy(db.sql, 'user', leaver);
  const inHome = from.id === to.id ? [] : all.filter(({ space }) => space === from.id);
  if (inHome.length > 0) await checkHomes(context, leaver, to);

  const folder = inHome.length > 0 ? await freeFolder(to, leaver) : undefined;
  const moved: Transferred['moved'][number][] = [];
  const notRemoved: string[] = [];
  for (const [path, entry] of await topRoots(context, inHome)) {
    const target = joinPaths(folder ?? ROOT, path);
    const handover = { from, to, path, target, entry };
    await prepareTarget(context, handover);
    if (store.isReadOnly(leaver)) {
      await copyRoot(context, handover);
    } else if (settings.current.store.actAs === 'user') {
      // No login reaches both homes, so the store cannot do the move.
      const removeOriginals = await copyRoot(context, handover);
      await removeOriginals().catch(() => notRemoved.push(pathToText(path)));
    } else {
      await moveRoot(context, handover);
    }
    moved.push({ from: pathToText(path), to: pathToText(target) });
  }

  const reachable = [to.id, ...(await users.spacesOf(heir)).map(({ id }) => id)];
  const left = await changing(db, async (tx) => {
    const rest = await liveSentBy(tx.sql, 'user', leaver);
    const isLost = (row: SentShareRow): boolean => row.space === from.id && row.heldFor === 'missing';
    for (const row of rest) {
      const lostPlace = folder && isLost(row) && { space: to.id, path: joinPaths(folder, pathFromText(row.path)) };
      if (lostPlace || reachable.includes(row.space))
        await handOver(tx, row, heir, lostPlace ? placeAt(lostPlace) : {});
    }
    return (await liveSentBy(tx.sql, 'user', leaver)).map(({ id }) => id);
  });
  const report = { shares: all.length - left.length, moved, left };
  audit('user.transferred', { user: leaver, to: heir, ...report });
  if (notRemoved.length === 0) return report;
  const message = `The shares have been handed over, but some of ${notRemoved.join(', ')} is still in the home of ${leaver}.`;
  throw new SidecarError(409, 'source_left', message, {
    hint: 'It has changed during the copy, or could not be deleted. Compare it with the copy before you delete that home.',
  });
}

/** Hands a leaver's shares to a colleague, with what they open in the leaver's home. It can be run again after a failure. */
export async function transferShares(context: Context, leaver: string, heir: string): Promise<Transferred> {
  let report: Transferred | undefined;
  // Two at once could choose the same new folder, and the one that fails would clear away the other's copy.
  await context.db.exclusively(`transfer of ${leaver}`, async () => (report = await transfer(context, leaver, heir)));
  if (report) return report;
  throw new SidecarError(409, 'transfer_running', `The shares of ${leaver} are being transferred already.`);
}
