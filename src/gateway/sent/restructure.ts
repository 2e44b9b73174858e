import { preconditionFailed } from '../../dav/conditions.ts';
import type { IfList } from '../../dav/if-header.ts';
import type { SafePath } from '../../dav/path.ts';
import { protectRoot, refuseOverlap } from '../../dav/request.ts';
import { SidecarError } from '../../lib/errors.ts';
import { notFound } from '../../store/reader.ts';
import { ifHeader } from '../../store/uploads/index.ts';
import { recordWrite, type Write } from './aftermath.ts';
import { change, mayBeHalfDone } from './change.ts';
import { checkPreconditions, type Preconditions } from './preconditions.ts';
import { requireParent } from './put-file.ts';
import { replacing } from './replace.ts';
import { type GatewayServices, locateForWrite, requireStillWritable, type Scope, statIn } from './scope.ts';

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
  services: GatewayServices,
  scope: Scope,
  write: Write,
  removed: readonly SafePath[],
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (mayBeHalfDone(error)) {
      await recordWrite(services, scope, { ...write, incomplete: true });
      for (const path of removed) {
        // Where the store cannot say, it counts as gone.
        if (!(await services.store.stat(scope.user, path).catch(() => undefined)))
          await services.sharing.sent.rootRemoved(path);
      }
    }
    throw error;
  }
  for (const path of removed) await services.sharing.sent.rootRemoved(path);
  await recordWrite(services, scope, write);
}

function whileLocked<Result>(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  work: () => Promise<Result>,
): Promise<Result> {
  return services.store.whileLocked(path, async () => {
    await requireStillWritable(services, scope);
    return work();
  });
}

export function makeFolder(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  preconditions: Preconditions,
): Promise<void> {
  const target = locateForWrite(services, scope, path);
  // rclone answers 201 for a folder that exists, and Apache 403 to the loser of a race.
  const refuseIfTaken = async (): Promise<void> => {
    if (!(await statIn(services, scope, path))) return;
    throw new SidecarError(405, 'exists', 'That name is taken.', { headers: { allow: 'OPTIONS, PROPFIND' } });
  };
  return whileLocked(services, scope, target, async () => {
    await refuseIfTaken();
    await requireParent(services, scope, path);
    const headers = ifHeader(await checkPreconditions(services, scope, path, undefined, preconditions));
    try {
      await change(services, { user: scope.user, method: 'MKCOL', path: target, isFolder: true, headers });
    } catch (error) {
      await refuseIfTaken();
      throw error;
    }
    await recordWrite(services, scope, { method: 'MKCOL', path });
  });
}

export function remove(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  preconditions: Preconditions,
): Promise<void> {
  const target = locateForWrite(services, scope, path);
  protectRoot(path);
  return whileLocked(services, scope, target, async () => {
    const entry = await statIn(services, scope, path);
    if (!entry) throw notFound();
    const headers = ifHeader(await checkPreconditions(services, scope, path, entry, preconditions));
    const request = { user: scope.user, method: 'DELETE', path: target, isFolder: entry.isFolder, headers };
    await settle(services, scope, { method: 'DELETE', path }, [target], () => change(services, request));
  });
}

export function transfer(
  services: GatewayServices,
  scope: Scope,
  { method, path, destination, overwrite, shallow }: Transfer,
  preconditions: Preconditions,
): Promise<{ created: boolean; isFolder: boolean }> {
  const { store } = services;
  const { user } = scope;
  const from = locateForWrite(services, scope, path);
  if (method === 'MOVE' || !scope.isFolder) protectRoot(path);
  protectRoot(destination);
  const to = locateForWrite(services, scope, destination);
  refuseOverlap(path, destination);

  return whileLocked(services, scope, to, async () => {
    const [source, old] = await Promise.all([statIn(services, scope, path), statIn(services, scope, destination)]);
    if (!source) throw notFound();
    if (old && !overwrite) throw preconditionFailed('Overwrite');
    if (!old) await requireParent(services, scope, destination);
    const locks = await checkPreconditions(services, scope, path, source, preconditions);
    const { isFolder } = source;
    const target = { destination: store.urlOf(to, isFolder), overwrite: overwrite ? 'T' : 'F' };
    const act = (lists: readonly IfList[]): Promise<void> =>
      shallow && isFolder
        ? change(services, { user, method: 'MKCOL', path: to, isFolder, headers: ifHeader(lists) })
        : change(services, { user, method, path: from, isFolder, headers: { ...ifHeader(lists), ...target } });
    // A file that replaces a file is how editors save, and keeps its share.
    const replacesFolder = old && (old.isFolder || isFolder);
    const removed = [...(method === 'MOVE' ? [from] : []), ...(replacesFolder ? [to] : [])];

    await settle(services, scope, { method, path, destination }, removed, () => {
      if (!replacesFolder) return act(locks);
      // The locks on what is set aside end with that.
      const left = locks.filter(({ resource }) => !`${resource}/`.startsWith(store.urlOf(to, true)));
      return replacing(services, { user, method, path: to, isFolder: old.isFolder }, locks, () => act(left));
    });
    return { created: !old, isFolder };
  });
}
