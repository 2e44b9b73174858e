import { preconditionFailed } from '../../dav/conditions.ts';
import type { IfList } from '../../dav/if-header.ts';
import type { SafePath } from '../../dav/path.ts';
import { SidecarError } from '../../errors.ts';
import { notFound } from '../../store/reader.ts';
import { ifHeader } from '../../store/uploads/index.ts';
import { protectRoot, refuseOverlap } from '../rules.ts';
import { recordWrite, type Write } from './aftermath.ts';
import { change, mayBeHalfDone } from './change.ts';
import { checkPreconditions, type Preconditions } from './preconditions.ts';
import { requireParent } from './put-file.ts';
import { replacing } from './replace.ts';
import { type GatewayParts, locateForWrite, requireStillWritable, type Scope, statIn } from './scope.ts';

export interface Transfer {
  readonly method: 'COPY' | 'MOVE';
  readonly path: SafePath;
  readonly destination: SafePath;
  readonly overwrite: boolean;
  /** COPY at Depth 0: the folder without its members. */
  readonly shallow?: boolean;
}

/** Does `work`, then revokes the shares at or below what it removed, so that a new folder there is not handed out. */
async function settle(
  parts: GatewayParts,
  scope: Scope,
  write: Write,
  removed: readonly SafePath[],
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (mayBeHalfDone(error)) {
      await recordWrite(parts, scope, { ...write, incomplete: true });
      for (const path of removed) {
        // Where the store cannot say, it counts as gone.
        if (!(await parts.store.stat(scope.user, path).catch(() => undefined)))
          await parts.sharing.sent.rootRemoved(path);
      }
    }
    throw error;
  }
  for (const path of removed) await parts.sharing.sent.rootRemoved(path);
  await recordWrite(parts, scope, write);
}

function whileLocked<Result>(
  parts: GatewayParts,
  scope: Scope,
  path: SafePath,
  work: () => Promise<Result>,
): Promise<Result> {
  return parts.store.whileLocked(path, async () => {
    await requireStillWritable(parts, scope);
    return work();
  });
}

export function makeFolder(
  parts: GatewayParts,
  scope: Scope,
  path: SafePath,
  preconditions: Preconditions,
): Promise<void> {
  const target = locateForWrite(parts, scope, path);
  // rclone answers 201 for a folder that exists, and Apache 403 to the loser of a race.
  const refuseIfTaken = async (): Promise<void> => {
    if (!(await statIn(parts, scope, path))) return;
    throw new SidecarError(405, 'exists', 'That name is taken.', { headers: { allow: 'OPTIONS, PROPFIND' } });
  };
  return whileLocked(parts, scope, target, async () => {
    await refuseIfTaken();
    await requireParent(parts, scope, path);
    const headers = ifHeader(await checkPreconditions(parts, scope, path, undefined, preconditions));
    try {
      await change(parts, { user: scope.user, method: 'MKCOL', path: target, isFolder: true, headers });
    } catch (error) {
      await refuseIfTaken();
      throw error;
    }
    await recordWrite(parts, scope, { method: 'MKCOL', path });
  });
}

export function remove(parts: GatewayParts, scope: Scope, path: SafePath, preconditions: Preconditions): Promise<void> {
  const target = locateForWrite(parts, scope, path);
  protectRoot(path);
  return whileLocked(parts, scope, target, async () => {
    const entry = await statIn(parts, scope, path);
    if (!entry) throw notFound();
    const headers = ifHeader(await checkPreconditions(parts, scope, path, entry, preconditions));
    const request = { user: scope.user, method: 'DELETE', path: target, isFolder: entry.isFolder, headers };
    await settle(parts, scope, { method: 'DELETE', path }, [target], () => change(parts, request));
  });
}

export function transfer(
  parts: GatewayParts,
  scope: Scope,
  { method, path, destination, overwrite, shallow }: Transfer,
  preconditions: Preconditions,
): Promise<{ created: boolean; isFolder: boolean }> {
  const { store } = parts;
  const { user } = scope;
  const from = locateForWrite(parts, scope, path);
  if (method === 'MOVE' || !scope.isFolder) protectRoot(path);
  protectRoot(destination);
  const to = locateForWrite(parts, scope, destination);
  refuseOverlap(path, destination);

  return whileLocked(parts, scope, to, async () => {
    const [source, old] = await Promise.all([statIn(parts, scope, path), statIn(parts, scope, destination)]);
    if (!source) throw notFound();
    if (old && !overwrite) throw preconditionFailed('Overwrite');
    if (!old) await requireParent(parts, scope, destination);
    const locks = await checkPreconditions(parts, scope, path, source, preconditions);
    const { isFolder } = source;
    const target = { destination: store.urlOf(to, isFolder), overwrite: overwrite ? 'T' : 'F' };
    const act = (lists: readonly IfList[]): Promise<void> =>
      shallow && isFolder
        ? change(parts, { user, method: 'MKCOL', path: to, isFolder, headers: ifHeader(lists) })
        : change(parts, { user, method, path: from, isFolder, headers: { ...ifHeader(lists), ...target } });
    // A file that replaces a file is how editors save, and keeps its share.
    const replacesFolder = old && (old.isFolder || isFolder);
    const removed = [...(method === 'MOVE' ? [from] : []), ...(replacesFolder ? [to] : [])];

    await settle(parts, scope, { method, path, destination }, removed, () => {
      if (!replacesFolder) return act(locks);
      // The locks on what is set aside end with that.
      const left = locks.filter(({ resource }) => !`${resource}/`.startsWith(store.urlOf(to, true)));
      return replacing(parts, { user, method, path: to, isFolder: old.isFolder }, locks, () => act(left));
    });
    return { created: !old, isFolder };
  });
}
