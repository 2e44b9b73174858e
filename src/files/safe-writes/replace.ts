import { joinPaths, pathFromText, type SafePath, slicePath } from '../../dav/path.ts';
import { holds } from '../../dav/spelling.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import { storeFull, unavailable } from '../errors.ts';
import type { Cancel, ChangeOptions, Entry, FileSystem, LockCondition, WriteOptions } from '../file-system.ts';
import { type Context, kindOf, parentOf } from './context.ts';
import { hiddenBeside, type Intent, UPLOAD_PREFIX } from './intent.ts';
import { keepMode } from './keep-mode.ts';
import { discard } from './recover.ts';
import type { Declare } from './writes.ts';

/** A complete file or folder that is about to be moved to its final path. */
export interface Arrival {
  readonly intent: Intent;
  /** Where it is now: a hidden name, or the source of a move. */
  readonly from: SafePath;
  /** What is at the final path now, and will be replaced. */
  readonly old: Entry | undefined;
  readonly keptAs: SafePath | undefined;
  readonly locks: readonly LockCondition[] | undefined;
  /** Set for an upload that is to keep the old file's mode. It is then written a second time, with these options. */
  readonly forMode?: { readonly size: number; readonly options: WriteOptions };
}

/** Whether the name is that of an upload in progress, ours or Apache's, which may come and go during a copy. */
export function isUnfinished(name: string): boolean {
  return name.startsWith(UPLOAD_PREFIX) || name.startsWith('.davfs.tmp');
}

async function sizesIn(
  backend: FileSystem,
  folder: SafePath,
  cancel?: Cancel,
): Promise<Map<string, number | 'folder'>> {
  const members = new Map<string, number | 'folder'>();
  let skip = 1;
  for await (const batch of backend.list(folder, { isFolder: true, cancel })) {
    for (const { name, isFolder, size } of batch.slice(skip)) members.set(name, isFolder ? 'folder' : (size ?? 0));
    if (batch.length > 0) skip = 0;
  }
  return members;
}

/** Checks that `copy` has every member of `source`, at the same size. nginx reports success for a partial copy. */
export async function hasAllMembers(
  backend: FileSystem,
  source: SafePath,
  copy: SafePath,
  cancel?: Cancel,
): Promise<boolean> {
  const [wanted, found] = await Promise.all([sizesIn(backend, source, cancel), sizesIn(backend, copy, cancel)]);
  for (const [name, size] of wanted) {
    if (isUnfinished(name)) continue;
    if (found.get(name) !== size) return false;
    const member = pathFromText(name);
    if (
      size === 'folder' &&
      !(await hasAllMembers(backend, joinPaths(source, member), joinPaths(copy, member), cancel))
    )
      return false;
  }
  return true;
}

/** Copies a file that is about to be overwritten. Unlike a move, that never leaves its name empty. */
export async function keepCopy({ space }: Context, path: SafePath, old: Entry, keptAs: SafePath): Promise<void> {
  const { backend } = space;
  try {
    const copy = (): Promise<unknown> => backend.copy(path, keptAs, { isFolder: false, overwrite: false });
    await copy().catch(async (error: unknown) => {
      // The trash folder may have been deleted directly on the store.
      if (await backend.stat(parentOf(keptAs), { isFolder: true })) throw error;
      await backend.makeFolder(parentOf(keptAs)).then(copy);
    });
    const kept = await backend.stat(keptAs);
    if (!kept || (kept.size !== old.size && kept.size !== (await backend.stat(path))?.size)) throw storeFull();
  } catch (error) {
    if (error instanceof SidecarError && error.status === 412) throw unavailable('the name in the trash is taken');
    await discard(backend, keptAs).catch(() => {});
    throw error instanceof SidecarError && error.status !== 503 ? storeFull() : error;
  }
}

/**
 * Sends a request without lock tokens, and again with them if it meets a lock. Stores refuse a request that carries the
 * token of an unrelated lock.
 */
export async function withLocksIfNeeded<Result>(
  locks: readonly LockCondition[] | undefined,
  send: (options: Pick<ChangeOptions, 'locks'>) => Promise<Result>,
): Promise<Result> {
  try {
    return await send({});
  } catch (error) {
    if (!locks?.length || !(error instanceof SidecarError) || ![423, 424].includes(error.status)) throw error;
    return send({ locks });
  }
}

/**
 * Returns a hidden name as near to `path` as one MOVE can reach. A move by copying would send a DELETE for `path`, and
 * if that arrived late it would delete the replacement.
 */
async function asideFor({ space }: Context, path: SafePath): Promise<SafePath> {
  const { isDestination } = await space.abilities();
  const candidates = path.map((_, index) => hiddenBeside(slicePath(path, 0, index + 1)));
  return candidates.findLast((each) => isDestination?.(each) !== false) ?? hiddenBeside(path);
}

/**
 * Gives `arrival` its name. Left to themselves, stores merge two folders, put a file inside one, or delete the
 * destination before they find that the source cannot be moved. So the old one is set aside, and comes back on a failure.
 */
export async function moveIntoPlace(context: Context, declare: Declare, arrival: Arrival): Promise<void> {
  const { backend } = context.space;
  const { from, old, locks, forMode } = arrival;
  let { keptAs } = arrival;
  const intent = { ...arrival.intent, replaces: kindOf(old) };
  const { path, isFolder } = intent;
  const target = { space: context.space.id, path, reusesOld: forMode !== undefined };
  const overwriting = (work: () => Promise<unknown>): Promise<unknown> =>
    old ? context.writes.overwrites.during(target, work) : work();
  const requireMoved = async (): Promise<void> => {
    const [left, there] = await Promise.all([backend.stat(from, { isFolder }), backend.stat(path, { isFolder })]);
    if (left || there?.isFolder !== isFolder) throw unavailable('it confirmed a move that it has not made');
  };

  // Within one folder, a store that may delete the old file may also rename the new one, so one MOVE is safe.
  const isRename = from.length === path.length && holds(parentOf(from), path) && !holds(from, path);
  if (old && forMode) {
    // The old file is needed again, so the trash gets a copy.
    if (keptAs) await keepCopy(context, path, old, keptAs);
    keptAs = undefined;
  } else if (!old || (isRename && !old.isFolder && !isFolder)) {
    const { affectsShares } = await declare(intent);
    if (old && keptAs) await keepCopy(context, path, old, keptAs);
    try {
      await overwriting(() => backend.move(from, path, { isFolder, overwrite: old !== undefined, locks }));
      return affectsShares ? await requireMoved() : undefined;
    } catch (error) {
      if (!old || codeOf(error) !== 'cannot_replace') throw error;
      // The trash has its copy already.
      keptAs = undefined;
    }
  }

  const aside = keptAs ?? (await asideFor(context, path));
  await declare({ ...intent, aside, keepsAside: keptAs !== undefined });
  const oldOne = { isFolder: old.isFolder, overwrite: false };
  await overwriting(async () => {
    await withLocksIfNeeded(locks, (tokens) => backend.move(path, aside, { ...oldOne, ...tokens }));
    // Moving the old one aside has ended its locks, so their tokens are left out.
    const others = locks?.filter((lock) => !(lock.path && holds(path, lock.path)));
    await backend.move(from, path, { isFolder, overwrite: false, locks: others });
  });
  await requireMoved();
  if (keptAs) return;
  if (forMode) return keepMode(context, declare, { path, aside, old, ...forMode });
  await withLocksIfNeeded(locks, (tokens) => backend.remove(aside, { ...oldOne, ...tokens })).catch(() =>
    context.writes.discardLater(intent, aside),
  );
}
