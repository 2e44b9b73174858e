import type { SafePath } from '../../dav/path.ts';
import { messageOf } from '../../lib/errors.ts';
import { unavailable } from '../errors.ts';
import type { Entry, FileSystem, WriteOptions } from '../file-system.ts';
import { streamOf } from '../reading.ts';
import { type Context, intentAt } from './context.ts';
import { startsWith } from './duplicates.ts';
import { versionOf } from './intent.ts';
import type { Declare } from './writes.ts';

/** The client waits while its upload is read and written a second time, so larger files lose their mode. */
export const MAX_BYTES_FOR_MODE = 64 * 1024 * 1024;

/** An overwrite that has been done by moving the old file to `aside` and the new one to `path`. */
interface Overwrite {
  readonly path: SafePath;
  readonly aside: SafePath;
  readonly old: Entry;
  readonly options: WriteOptions;
}

/** Writes the new content onto the old file, and checks that it has arrived. */
async function refill(backend: FileSystem, { path, aside, old, options }: Overwrite): Promise<void> {
  const { body, size, etag } = await streamOf(backend, path);
  await backend.write(aside, { body, size }, options).finally(() => body.destroy());
  const [stored, current] = await Promise.all([backend.stat(aside), backend.stat(path)]);
  if (!current || current.etag !== etag) throw new Error('the file has been written again');
  const isWhole = stored !== undefined && stored.size === current.size;
  // If size and time are as before, only the content shows whether the store has really written it.
  if (!isWhole || (versionOf(stored) === versionOf(old) && !(await startsWith(backend, aside, path))))
    throw new Error('the store has not kept all of it');
}

/**
 * Gives an overwritten file its mode and owner back. WebDAV can neither read nor set them, but a PUT onto a file keeps
 * them. So the new content is also written onto the old file, which is hidden by now, and that takes its name again.
 * Nothing partial ever has the name, and if the second write fails only the mode is lost.
 */
export async function keepMode(context: Context, declare: Declare, overwrite: Overwrite): Promise<void> {
  const { space, writes } = context;
  const { path, aside } = overwrite;
  const intent = { ...intentAt(context, path, false), staged: aside };
  const since = writes.overwrites.count;
  // A pass-through upload takes no lock. It may still be writing to the old file, or have begun on the new one.
  function requireAlone(): void {
    if (writes.overwrites.disturbing(space.id, path, since, Date.now())) throw new Error('another upload is running');
  }
  try {
    requireAlone();
    await declare({ ...intent, action: 'stage' });
    await refill(space.backend, overwrite);
    requireAlone();
    await declare({ ...intent, action: 'replace', replaces: 'file' });
  } catch {
    return writes.discardLater({ ...intent, action: 'stage' }, aside);
  }
  await writes.overwrites
    .during(intent, () => space.backend.move(aside, path, { isFolder: false, overwrite: true }))
    // The file has changed by now, so even a refusal must not be reported as a write that did nothing.
    .catch((error: unknown) => Promise.reject(unavailable(`the file's mode cannot be kept: ${messageOf(error)}`)));
}
