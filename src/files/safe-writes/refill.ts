import { setTimeout as sleep } from 'node:timers/promises';
import { pathToText, type SafePath } from '../../dav/path.ts';
import { codeOf } from '../../lib/errors.ts';
import type { Logger } from '../../lib/log.ts';
import { isUnanswered, storeFull, unavailable } from '../errors.ts';
import type { Entry, FileSystem, WriteOptions } from '../file-system.ts';
import { streamOf } from '../reading.ts';
import { startsWith } from './duplicates.ts';
import { versionOf } from './intent.ts';

const MAX_TRIES = 3;
const PAUSE_MS = 250;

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
 * or a symbolic link's target shares its content, and should not stay cut short. It gives up after a few tries, since
 * other writes to the file wait for it. Throws while the store is down.
 */
export async function finishRefill(
  backend: FileSystem,
  log: Logger,
  { path, aside, options }: Omit<Overwrite, 'old'>,
): Promise<void> {
  const { cancel } = options;
  let failure: unknown;
  for (let tries = 0; ; tries++) {
    const [old, current] = await Promise.all([backend.stat(aside, { cancel }), backend.stat(path, { cancel })]);
    if (!old || !current || current.isFolder) return;
    // The store may still hold a lock for the upload that broke off.
    const mayPass = tries === 0 || isUnanswered(failure) || codeOf(failure) === 'locked';
    if (tries === MAX_TRIES || !mayPass) break;
    await sleep(tries * PAUSE_MS);
    try {
      return await refill(backend, { path, aside, old, options });
    } catch (error) {
      failure = error;
    }
  }
  log.warn(
    { err: failure, path: pathToText(path) },
    'an overwritten file has lost its mode, and a link to it may be cut short',
  );
}
