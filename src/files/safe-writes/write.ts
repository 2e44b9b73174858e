import { preconditionFailed } from '../../dav/conditions.ts';
import type { SafePath } from '../../dav/path.ts';
import { holds } from '../../dav/spelling.ts';
import { extend } from '../../lib/extend.ts';
import { isAFolder, isUnanswered, storeFull, unavailable } from '../errors.ts';
import type { FileEvent } from '../events.ts';
import type { Content, Entry, WriteOptions, Written } from '../file-system.ts';
import { blameParent, type Context, checkNewName, intentAt, parentOf, reporting, whileLocked } from './context.ts';
import { hiddenBeside } from './intent.ts';
import type { Release } from './path-locks.ts';
import { keepCopy, moveIntoPlace } from './replace.ts';

/** A look at the target that is no older than this need not be repeated to decide what goes to the trash. */
const FRESH_MS = 250;
/** An upload of at most this size costs about as much as the request that could have refused it beforehand. */
const SMALL_BYTES = 64 * 1024;

interface Upload {
  readonly path: SafePath;
  readonly content: Content;
  readonly options: WriteOptions;
  /** What was there when the upload began. */
  readonly old: Entry | undefined;
  /** When the store was asked for `old`, by `performance.now()`. */
  readonly lookedAt: number;
  /** The bytes that have come so far. */
  size(): number;
}

async function lookAtTarget({ space }: Context, path: SafePath, options: WriteOptions): Promise<Entry | undefined> {
  const old = await space.backend.stat(path, { cancel: options.cancel });
  if (old?.isFolder) throw isAFolder();
  if (old && options.overwrite === false) throw preconditionFailed('If-None-Match');
  return old;
}

function countBytes({ body, size }: Content): () => number {
  if (size !== undefined) return () => size;
  let count = 0;
  // The body is paused first, since adding a listener would start it flowing before the backend reads it.
  body.pause().on('data', (chunk: Buffer) => (count += chunk.length));
  return () => count;
}

function eventOf({ space }: Context, upload: Upload, old: Entry | undefined, keptAs: SafePath | undefined): FileEvent {
  const location = { space: space.id, path: upload.path };
  // The new file may be dated ahead, because nginx is told to date an overwrite a second after the old file.
  const modified = Math.max(upload.options.modified ?? 0, (old?.modified ?? 0) + 1000);
  const sizes = { size: upload.size(), oldSize: old?.size, modified };
  return { action: 'wrote', location, isFolder: false, created: !old, ...sizes, keptAs, by: upload.options.by };
}

/** For a store on which a write that breaks off changes nothing. The backend holds back the end of the body. */
async function writeDirectly(context: Context, upload: Upload): Promise<Written> {
  const { space, writes } = context;
  const { path, content, options, lookedAt } = upload;
  let { old } = upload;
  let keptAs: SafePath | undefined;
  let release: Release | undefined;
  let committing: Promise<void> | undefined;
  let sent = false;
  let endOverwrite: (() => void) | undefined;

  /** Whether another file may be at the path by now, which the trash would have to keep. */
  async function isStale(): Promise<boolean> {
    if (options.keepAs === undefined) return false;
    return (
      performance.now() - lookedAt > FRESH_MS || (!old && (await options.mayBeTaken?.().catch(() => true)) === true)
    );
  }

  async function commit(): Promise<void> {
    release = await writes.lock(space, [path]);
    if (options.conditional || options.overwrite === false || (await isStale()))
      old = await lookAtTarget(context, path, options);
    await options.beforeCommit?.(old);
    keptAs = old && (await options.keepAs?.(old));
    if (old && keptAs) await keepCopy(context, path, old, keptAs);
    endOverwrite = old && (await writes.overwrites.begin({ space: space.id, path }));
    sent = true;
  }

  try {
    const beforeCommit = (): Promise<void> => (committing ??= commit());
    const written = await space.backend.write(
      path,
      content,
      extend(options, { conditional: false, replaces: old, beforeCommit }),
    );
    endOverwrite?.();
    await writes.events.raise(extend(eventOf(context, upload, old, keptAs), { etag: written.etag }));
    return extend(written, { created: !old, keptAs });
  } catch (error) {
    // The store may fail while the lock is still being waited for.
    await committing?.catch(() => {});
    endOverwrite?.();
    if (sent && isUnanswered(error))
      await writes.events.raise({ ...eventOf(context, upload, old, keptAs), incomplete: true });
    throw error;
  } finally {
    // An upload that has just found this name free would learn of the new file from its activity row, and a copy job
    // writes none. So the path stays locked until that upload has to ask the store again.
    if (release && sent && !old && options.by?.isCopyJob) setTimeout(release, 2 * FRESH_MS).unref();
    else release?.();
  }
}

/** For a store that writes in place: the upload goes to a hidden name, and is moved once it is whole. */
async function writeStaged(context: Context, upload: Upload): Promise<Written> {
  const { space, writes } = context;
  const { path, content, options } = upload;
  const intent = { ...intentAt(context, path, false), staged: hiddenBeside(path) };
  // Each condition gets an explicit path, or the store would apply it to the hidden file.
  const locks = options.locks?.map((lock) => ({ ...lock, path: lock.path ?? path }));
  const folderLocks = locks?.filter((lock) => holds(lock.path, parentOf(path)));

  return writes.run(async (declare) => {
    await declare({ ...intent, action: 'stage' });
    const { by, modified, cancel } = options;
    const { properties, isDestination } = await space.abilities();
    // Uploading onto a copy of the old file keeps that file's properties and mode, as a direct overwrite would.
    if (upload.old && properties) {
      await space.backend
        .copy(path, intent.staged, { by, isFolder: false, overwrite: false })
        .catch((error: unknown) => {
          if (isUnanswered(error)) throw error;
        });
    }
    const staging = { by, modified, cancel, replaces: upload.old, locks: folderLocks };
    const { keptModified } = await space.backend.write(intent.staged, content, staging);

    return whileLocked(context, [path], async () => {
      const [stored, old] = await Promise.all([
        space.backend.stat(intent.staged),
        lookAtTarget(context, path, options),
      ]);
      if (!stored) return blameParent(context, path, unavailable('it has lost an upload that it had confirmed'));
      // A full store may confirm a file that it has cut short.
      if ((stored.size ?? upload.size()) !== upload.size()) throw storeFull();
      await options.beforeCommit?.(old);
      const keptAs = old && (await options.keepAs?.(old));
      const keepsMode = !properties && isDestination?.(path) !== false;
      await reporting(context, eventOf(context, upload, old, keptAs), () =>
        moveIntoPlace(context, declare, {
          intent: { ...intent, action: 'replace' },
          from: intent.staged,
          old,
          keptAs,
          locks,
          forMode: keepsMode
            ? { size: upload.size(), options: { ...staging, replaces: old, cancel: undefined } }
            : undefined,
        }),
      );
      return { created: !old, isFolder: false, keptModified, keptAs };
    });
  });
}

export async function write(
  context: Context,
  path: SafePath,
  content: Content,
  options: WriteOptions,
): Promise<Written> {
  const { foundFreeAt = Number.NEGATIVE_INFINITY } = options;
  const isLarge = content.size === undefined || content.size > SMALL_BYTES;
  const isKnownFree = performance.now() - foundFreeAt <= FRESH_MS;
  // A write that must not overwrite looks at the target before its commit in any case.
  const looksLater = options.overwrite === false && !isLarge;
  const lookedAt = isKnownFree ? foundFreeAt : performance.now();
  const old = isKnownFree || looksLater ? undefined : await lookAtTarget(context, path, options);
  if (!old) await checkNewName(context, path, { isLarge });
  const { atomicWrites } = await context.space.abilities(parentOf(path));
  const upload = { path, content, options, old, lookedAt, size: countBytes(content) };
  const writing = atomicWrites ? writeDirectly(context, upload) : writeStaged(context, upload);
  return old ? writing : writing.catch((error: unknown) => blameParent(context, path, error));
}
