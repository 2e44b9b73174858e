import { Readable } from 'node:stream';
import type { SafePath } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import { nameTaken, notFound, unavailable } from '../errors.ts';
import type { FileEvent } from '../events.ts';
import type { ChangeOptions, FileSystem, Locked, LockRequest } from '../file-system.ts';
import type { Space } from '../space.ts';
import { blameParent, type Context, checkNewName, intentAt, reporting, whileLocked } from './context.ts';
import { versionOf } from './intent.ts';
import { readingOneVersion } from './one-version.ts';
import { undisturbedReads } from './overwrites.ts';
import { copy, move } from './transfer.ts';
import { write } from './write.ts';
import type { Writes } from './writes.ts';

async function makeFolder(context: Context, path: SafePath, options: ChangeOptions): Promise<void> {
  const { space, writes } = context;
  // rclone answers 201 for a folder that exists, and Apache 403 to the loser of a race.
  const refuseIfTaken = async (): Promise<void> => {
    if (await space.backend.stat(path)) throw nameTaken();
  };
  await refuseIfTaken();
  await checkNewName(context, path);
  await options.beforeCommit?.(undefined);
  const location = { space: space.id, path };
  await writes.foundMissing(location);
  await reporting(context, { action: 'made', location, isFolder: true, created: true, by: options.by }, () =>
    space.backend.makeFolder(path, { by: options.by, locks: options.locks }).catch(async (error: unknown) => {
      if (error instanceof SidecarError && error.status !== 503) await refuseIfTaken();
      return blameParent(context, path, error);
    }),
  );
}

async function remove(context: Context, path: SafePath, options: ChangeOptions): Promise<void> {
  const { space, writes } = context;
  const entry = await space.backend.stat(path, { isFolder: options.isFolder });
  if (!entry) throw notFound();
  await options.beforeCommit?.(entry);
  const { isFolder, size: oldSize } = entry;
  const event = { action: 'removed', location: { space: space.id, path }, isFolder, oldSize, by: options.by } as const;
  await reporting(context, event, () =>
    writes.run(async (declare) => {
      const intent = { ...intentAt(context, path, isFolder), sourceVersion: versionOf(entry) };
      const { affectsShares } = await declare({ ...intent, action: 'remove' });
      await space.backend.remove(path, { isFolder, by: options.by, locks: options.locks });
      if (affectsShares && (await space.backend.stat(path, { isFolder })))
        throw unavailable('it confirmed a deletion that it has not made');
    }),
  );
}

/**
 * Creates the empty file for a LOCK of a new name. Apache only reserves the name, as in RFC 2518, and would list a file
 * that nobody can download.
 */
async function makeLockedFile(
  { backend }: Space,
  path: SafePath,
  { lock }: Locked,
  { by }: ChangeOptions,
): Promise<void> {
  const isMissing = await backend.read(path, { headOnly: true, audience: by?.share?.id }).then(
    ({ body }) => body.discard(),
    (error: unknown) => error instanceof SidecarError && error.status === 404,
  );
  if (!isMissing || !lock.token) return;
  const locks = [{ conditions: [{ not: false, kind: 'token', value: lock.token } as const] }];
  // A failure is ignored, because the lock exists anyway and its holder needs the token to release it.
  await backend.write(path, { body: Readable.from([]), size: 0 }, { by, locks }).catch(() => {});
}

async function lock(context: Context, path: SafePath, request: LockRequest, options: ChangeOptions): Promise<Locked> {
  const { space, writes } = context;
  const entry = await space.backend.stat(path, { isFolder: options.isFolder });
  if (!entry && !request.info) throw notFound();
  if (!entry) await checkNewName(context, path);
  await options.beforeCommit?.(entry);
  const isFolder = entry?.isFolder ?? false;
  const locking = space.backend.lock(path, request, { ...options, isFolder, beforeCommit: undefined });
  if (entry) return { ...(await locking), created: false, isFolder };
  const locked = await locking.catch((error: unknown) => blameParent(context, path, error));
  await makeLockedFile(space, path, locked, options);
  const location = { space: space.id, path };
  await writes.events.raise({ action: 'wrote', location, isFolder, created: true, size: 0, by: options.by });
  return { ...locked, created: true, isFolder };
}

/**
 * Adds the refusals of `FileSystem` to a space's backend, and its guarantee: nothing is destroyed before its
 * replacement is whole. Each change runs under the lock of its path, and raises a `FileEvent`.
 */
export function safeWrites(space: Space, writes: Writes): FileSystem {
  const context = { space, writes };
  const { backend } = space;
  const { stat, read } = undisturbedReads(backend, space.id, writes.overwrites);

  /** Changes properties or a time. */
  function annotate<Result>(
    path: SafePath,
    options: ChangeOptions,
    change: (options: ChangeOptions) => Promise<Result>,
    tookEffect: (result: Result) => boolean,
    modified?: number,
  ): Promise<Result> {
    return whileLocked(context, [path], async () => {
      const entry = await backend.stat(path, { isFolder: options.isFolder });
      if (!entry) throw notFound();
      await options.beforeCommit?.(entry);
      const { isFolder } = entry;
      const result = await change({ ...options, isFolder, beforeCommit: undefined });
      const event: FileEvent = {
        action: 'annotated',
        location: { space: space.id, path },
        isFolder,
        modified,
        by: options.by,
      };
      if (tookEffect(result)) await writes.events.raise(event);
      return result;
    });
  }

  return {
    ...backend,
    stat,
    read: readingOneVersion(context, read),
    write: (path, content, options = {}) => write(context, path, content, options),
    makeFolder: (path, options = {}) => whileLocked(context, [path], () => makeFolder(context, path, options)),
    remove: (path, options = {}) => whileLocked(context, [path], () => remove(context, path, options)),
    move: (from, to, options = {}) => move(context, from, to, options),
    copy: (from, to, options = {}) => copy(context, from, to, options),
    lock: (path, request, options = {}) => whileLocked(context, [path], () => lock(context, path, request, options)),
    setProperties: (path, changes, options = {}) =>
      annotate(
        path,
        options,
        (checked) => backend.setProperties(path, changes, checked),
        (statuses) => statuses.some(({ status }) => status < 300),
      ),
    setModified: (path, modified, options = {}) =>
      annotate(path, options, (checked) => backend.setModified(path, modified, checked), Boolean, modified),
  };
}
