import { pathFromText, pathToText } from '../dav/path.ts';
import type { CopyJobRow } from '../db/copies/tables.ts';
import { PartialFailure } from '../files/errors.ts';
import type { FileSystem } from '../files/file-system.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Progress } from './progress.ts';

const WHY = new Map([
  [403, 'It may not be read or changed.'],
  [409, 'It changed meanwhile, or holds something that was not moved.'],
  [423, 'It is locked.'],
  [424, 'It was not tried, after another had failed.'],
  [507, 'There was no room for it.'],
]);

/** "Copy to" or "Move to" in the pages, between any two places in `files`, which is all of the user's. */
export async function relocate(
  files: FileSystem,
  job: CopyJobRow,
  progress: Progress,
  cancel: AbortSignal,
): Promise<void> {
  // What the first try left at the destination cannot be told from what was there before.
  if (job.state === 'running') {
    const message = 'The server was restarted half-way. Nothing is lost: what has not arrived is still where it was.';
    throw new SidecarError(409, 'interrupted', message);
  }
  const [from, to] = [pathFromText(job.source ?? ''), pathFromText(job.destination)];
  const options = { overwrite: job.overwrite === 1, cancel, onStreamed: (bytes: number) => progress.streamed(bytes) };
  try {
    await (job.kind === 'move-to' ? files.move : files.copy)(from, to, options);
  } catch (error) {
    if (!(error instanceof PartialFailure)) throw error;
    for (const { path = from, status } of error.failures)
      progress.refused(pathToText(path), WHY.get(status) ?? `It failed with the status ${status}.`);
  }
}
