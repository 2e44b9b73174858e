import type { SafePath } from '../../dav/path.ts';
import { messageOf } from '../../lib/errors.ts';
import { unavailable } from '../errors.ts';
import { type Context, intentAt } from './context.ts';
import { hiddenBeside } from './intent.ts';
import { finishRefill, type Overwrite, refill } from './refill.ts';
import { takesFile } from './room.ts';
import type { Declare } from './writes.ts';

/**
 * Checks that the store has room for `bytes` more. The old file is about to be written in place, and if the store
 * filled up half-way, any hard link to that file would be cut short.
 */
async function requireRoom(context: Context, path: SafePath, bytes: number): Promise<void> {
  if (bytes <= 0) return;
  const staged = hiddenBeside(path);
  await context.writes.run(async (declare) => {
    await declare({ ...intentAt(context, path, false), action: 'stage', staged });
    // After a 503 the hidden name is watched for two minutes, in case the trial reaches the store late.
    if (!(await takesFile(context.space.backend, staged, bytes))) throw unavailable('it may have no room');
  });
}

/**
 * Gives an overwritten file its mode and owner back. WebDAV can neither read nor set them, but a PUT onto a file keeps
 * them. So the new content is also written onto the old file, which is hidden by now, and that takes its name again.
 * Nothing partial ever has the name, and if the second write fails only the mode is lost.
 */
export async function keepMode(
  context: Context,
  declare: Declare,
  overwrite: Overwrite & { readonly size: number },
): Promise<void> {
  const { space, writes } = context;
  const { path, aside, old, size } = overwrite;
  const intent = { ...intentAt(context, path, false), staged: aside };
  const since = writes.overwrites.count;
  // A pass-through upload takes no lock. It may still be writing to the old file, or have begun on the new one.
  function requireAlone(): void {
    if (writes.overwrites.disturbing(space.id, path, since, Date.now())) throw new Error('another upload is running');
  }
  // The file has changed by now, so even a refusal must not be reported as a write that did nothing.
  function fail(error: unknown): never {
    throw unavailable(`the file's mode cannot be kept: ${messageOf(error)}`);
  }

  let mayBePartial = false;
  try {
    await requireRoom(context, path, size - (old.size ?? 0));
    requireAlone();
    await declare({ ...intent, action: 'refill' });
    mayBePartial = true;
    await refill(space.backend, overwrite);
    mayBePartial = false;
    requireAlone();
    await declare({ ...intent, action: 'replace', replaces: 'file' });
  } catch {
    if (mayBePartial) await finishRefill(space.backend, writes.log, overwrite).catch(fail);
    return writes.discardLater({ ...intent, action: 'stage' }, aside);
  }
  await writes.overwrites
    .during(intent, () => space.backend.move(aside, path, { isFolder: false, overwrite: true }))
    .catch(fail);
}
