import { joinPaths, pathFromText, pathToText, ROOT, type SafePath, slicePath } from '../../dav/path.ts';
import { EXACT_SPELLING, holds } from '../../dav/spelling.ts';
import { liveSentBy } from '../../db/sharing/sent.ts';
import type { SentShareRow } from '../../db/sharing/tables.ts';
import { unavailable } from '../../files/errors.ts';
import type { Entry } from '../../files/file-system.ts';
import { safeWrites } from '../../files/safe-writes/index.ts';
import { versionOf } from '../../files/safe-writes/intent.ts';
import { type Space, WHOLE_STORE } from '../../files/space.ts';
import { SidecarError } from '../../lib/errors.ts';
import { changing } from '../change.ts';
import type { Context } from '../context.ts';
import { handOver } from './hold.ts';
import { checkRootUnlessWritten } from './missing.ts';
import { lookAt, placeAt } from './roots.ts';
import type { Transferred } from './types.ts';

/** `From alice`, or `From alice (2)` if that is taken. */
async function freeFolder({ backend }: Space, leaver: string): Promise<SafePath> {
  for (let number = 1; ; number++) {
    const path = pathFromText(number === 1 ? `From ${leaver}` : `From ${leaver} (${number})`);
    if (!(await backend.stat(path, { isFolder: true }))) return path;
  }
}

/** The roots that lie in no other. One that is missing is left out. */
async function topRoots(context: Context, rows: readonly SentShareRow[]): Promise<[SafePath, Entry][]> {
  const roots: [SafePath, Entry][] = [];
  for (const row of rows.toSorted((one, other) => one.path.length - other.path.length)) {
    const path = pathFromText(row.path);
    if (row.heldFor === 'missing' || roots.some(([root]) => holds(root, path, EXACT_SPELLING))) continue;
    const entry = await lookAt(context, row, path);
    if (entry?.isFolder === (row.isFolder === 1)) roots.push([path, entry]);
    else await checkRootUnlessWritten(context, row);
  }
  return roots;
}

/** One MOVE on the store, from one home to the other. Its stored intent carries the shares along, also after a crash. */
async function moveRoot(
  context: Context,
  from: Space,
  to: Space,
  path: SafePath,
  target: SafePath,
  entry: Entry,
): Promise<void> {
  const { isFolder } = entry;
  const { store, writes } = context;
  for (let depth = 1; depth < target.length; depth++) {
    const folder = slicePath(target, 0, depth);
    if (!(await to.backend.stat(folder, { isFolder: true }))) await safeWrites(to, writes).makeFolder(folder);
  }
  const { backend } = store.spaces.open(WHOLE_STORE, to.user);
  const [source, location] = [
    { space: from.id, path },
    { space: to.id, path: target },
  ];
  const release = await writes.lock(from, [path]);
  try {
    await writes.foundMissing(location);
    await writes.run(async (declare) => {
      await declare({
        ...location,
        action: 'move',
        from: source,
        user: to.user,
        isFolder,
        sourceVersion: versionOf(entry),
        handsOver: true,
      });
      await backend.move(joinPaths(from.root, path), joinPaths(to.root, target), { isFolder, overwrite: false });
      if (!(await to.backend.stat(target, { isFolder }))) throw unavailable('it confirmed a move that it has not made');
    });
    await writes.events.raise({ action: 'moved', location, from: source, isFolder, created: true });
  } finally {
    release();
  }
  // The whole home was shared.
  if (path.length === 0) await backend.makeFolder(from.root);
}

/** Hands a leaver's shares to a colleague, with what they open in the leaver's home. It can be run again after a failure. */
export async function transferShares(context: Context, leaver: string, heir: string): Promise<Transferred> {
  const { db, store, users, settings, audit } = context;
  if (leaver === heir) throw new SidecarError(400, 'same_user', 'Name two different users.', { field: 'to' });
  const from = store.spaces.open(store.spaces.homeOf(leaver), leaver);
  const to = store.spaces.open(store.spaces.homeOf(heir), heir);
  const all = await liveSentBy(db.sql, 'user', leaver);
  const inHome = from.id === to.id ? [] : all.filter(({ space }) => space === from.id);
  if (inHome.length > 0 && settings.current.store.actAs === 'user') {
    throw new SidecarError(409, 'no_service_account', 'No login here reaches both homes, so nothing can be moved.', {
      hint: `Have ${heir} copy the files and share them anew.`,
    });
  }
  if (inHome.length > 0 && !(await to.backend.stat(ROOT, { isFolder: true })))
    throw new SidecarError(409, 'no_home', `${heir} has no home folder on the file server.`, { field: 'to' });

  const folder = inHome.length > 0 ? await freeFolder(to, leaver) : undefined;
  const moved: Transferred['moved'][number][] = [];
  for (const [path, entry] of await topRoots(context, inHome)) {
    const target = joinPaths(folder ?? ROOT, path);
    await moveRoot(context, from, to, path, target, entry);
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
  return report;
}
