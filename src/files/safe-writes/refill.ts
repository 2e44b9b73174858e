import type { SafePath } from '../../dav/path.ts';
import { codeOf } from '../../lib/errors.ts';
import { isUnanswered, storeFull, unavailable } from '../errors.ts';
import type { Cancel, Entry, FileSystem, WriteOptions } from '../file-system.ts';
import { streamOf } from '../reading.ts';
import { startsWith } from './duplicates.ts';
import { versionOf } from './intent.ts';

/** An overwrite that has been done by moving the old file to `aside` and the new one to `path`. */
export interface Overwrite {
  readonly path: SafePath;
  readonly aside: SafePath;
  readonly old: Entry;
  readonly options: WriteOptions;
}

/** Writes the new content onto the old file, and checks that it has arrived. */
export async function refill(backend: FileSystem, { path, aside, old, options }: Overwrite): Promise<void> {
  const { body, size, etag } = await streamOf(backend, path, { cancel: options.cancel });
  await backend.write(aside, { body, size }, options).finally(() => body.destroy());
  const [stored, current] = await Promise.all([backend.stat(aside), backend.stat(path)]);
  if (!current || current.etag !== etag) throw unavailable('the file has been written again');
  const isWhole = stored !== undefined && stored.size === current.size;
  // If size and time are as before, only the content shows whether the store has really written it.
  if (!isWhole || (versionOf(stored) === versionOf(old) && !(await startsWith(backend, aside, path))))
    throw storeFull();
}

/**
 * Repeats a write onto the old file that has failed or was cut off. The old file is about to be deleted, but a hard link
 * or a symbolic link's target shares its content, and must not stay cut short. Throws if a later try may succeed.
 */
export async function finishRefill(
  backend: FileSystem,
  path: SafePath,
  aside: SafePath,
  cancel?: Cancel,
): Promise<void> {
  const [old, current] = await Promise.all([backend.stat(aside, { cancel }), backend.stat(path, { cancel })]);
  if (!old || !current || current.isFolder) return;
  await refill(backend, { path, aside, old, options: { cancel } }).catch((error: unknown) => {
    if (isUnanswered(error) || codeOf(error) === 'locked') throw error;
  });
}
