import { type SafePath, slicePath } from '../../dav/path.ts';
import { EXACT_SPELLING, holds } from '../../dav/spelling.ts';
import { SidecarError } from '../../lib/errors.ts';
import { isUnanswered, noParent, PartialFailure } from '../errors.ts';
import type { FileEvent } from '../events.ts';
import type { Entry } from '../file-system.ts';
import type { Space } from '../space.ts';
import type { Intent } from './intent.ts';
import type { Writes } from './writes.ts';

/** Most file systems allow no longer name. Stores answer one with 500, which peers would take for an outage. */
const MAX_NAME_BYTES = 255;

export interface Context {
  readonly space: Space;
  readonly writes: Writes;
}

export function parentOf(path: SafePath): SafePath {
  return slicePath(path, 0, -1);
}

export function kindOf(entry: Entry | undefined): Intent['replaces'] {
  return entry && (entry.isFolder ? 'folder' : 'file');
}

/** The fields that every intent has. */
export function intentAt({ space }: Context, path: SafePath, isFolder: boolean): Omit<Intent, 'action'> {
  return { space: space.id, user: space.user, path, isFolder };
}

export async function whileLocked<Result>(
  { space, writes }: Context,
  paths: readonly SafePath[],
  work: () => Promise<Result>,
): Promise<Result> {
  const release = await writes.lock(space, paths);
  try {
    return await work();
  } finally {
    release();
  }
}

/**
 * Runs before a new name is made. Some stores would make a missing parent, which may be the root of a share. `source`
 * is what is moved or copied there, which the caller has just found. A large upload is checked wherever the store is in
 * doubt, since nginx would refuse it only once all of it had been sent.
 */
export async function checkNewName(
  context: Context,
  path: SafePath,
  { source, isLarge }: { source?: SafePath; isLarge?: boolean } = {},
): Promise<void> {
  if (Buffer.byteLength(path.at(-1) ?? '') > MAX_NAME_BYTES) {
    throw new SidecarError(414, 'name_too_long', `The name is longer than ${MAX_NAME_BYTES} bytes.`);
  }
  const parent = parentOf(path);
  const { requiresParent, moveRequiresParent } = await context.space.abilities(parent);
  const isSafe =
    moveRequiresParent || (source ? holds(parent, parentOf(source), EXACT_SPELLING) : requiresParent && !isLarge);
  if (!isSafe && !(await context.space.backend.stat(parent, { isFolder: true }))?.isFolder) throw noParent();
}

/**
 * Rethrows the store's refusal of a new name, as 409 if the parent is missing. Stores report that with many statuses.
 */
export async function blameParent(context: Context, path: SafePath, error: unknown): Promise<never> {
  if (error instanceof SidecarError && [400, 403, 404, 405, 409, 503].includes(error.status)) {
    const parent = await context.space.backend.stat(parentOf(path), { isFolder: true }).catch(() => null);
    if (parent !== null && !parent?.isFolder) throw noParent();
  }
  throw error;
}

/**
 * Runs a write, and raises its event. If the write fails and may have changed something, the event is marked
 * incomplete.
 */
export async function reporting<Result>(
  { writes }: Context,
  event: FileEvent,
  work: () => Promise<Result>,
): Promise<Result> {
  let result: Result;
  try {
    result = await work();
  } catch (error) {
    const reachedStore = !(error instanceof SidecarError && error.code === 'database_unavailable');
    if (reachedStore && (error instanceof PartialFailure || isUnanswered(error)))
      await writes.events.raise({ ...event, incomplete: true });
    throw error;
  }
  await writes.events.raise(event);
  return result;
}
